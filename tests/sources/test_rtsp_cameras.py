"""RTSP cameras that bend the protocol, or whose clocks are wrong."""

import contextlib
import re

import pytest

from streamer.backoff import Backoff
from streamer.errors import LoginError, SourceError
from tests.support.cameras import RtspServer, pattern, pattern_with_tone
from tests.support.daemon import settings, streamer, until
from tests.support.faulty import RtspRelay
from tests.support.feeds import Feed, first_frames
from tests.support.media import ffprobe, pitch

VIDEO_CLOCK, SOUND_CLOCK = 90000, 8000


@pytest.fixture(scope="module")
def camera():
    with contextlib.closing(RtspServer(pattern_with_tone("pcm_mulaw"))) as server:
        yield server


@pytest.mark.parametrize("stated", [b"npt=0-0", b"npt=0-3600"])
@pytest.mark.parametrize("mishap", ["cut", "silence"])
def test_a_camera_that_states_a_duration_is_still_connected_again(closing, camera, stated, mishap):
    relay = closing(RtspRelay(camera, rewrite=lambda sdp: sdp.replace(b"npt=now-", stated)))
    feed = closing(Feed(relay.url, timeout=2))
    feed.frames(3)
    getattr(relay, mishap)()
    assert not feed.end()[0].last
    feed.frames(3)
    assert relay.connections == 2


def test_a_camera_that_refuses_tcp_is_asked_for_udp(closing, camera, caplog):
    relay = closing(RtspRelay(camera, lambda request: "/TCP" in request and "461 Unsupported Transport"))
    assert len(first_frames(relay.url)[1]) == 3
    assert "capture.rtsp_transport becomes udp" in caplog.text


def test_a_camera_that_refuses_its_sound_still_plays(closing, camera, caplog):
    relay = closing(
        RtspRelay(camera, lambda request: "stream=1 RTSP" in request and "500 Internal Server Error")
    )
    info, frames = first_frames(relay.url)
    assert (info.audio, len(frames)) == (None, 3)
    assert "refuses its sound" in caplog.text


@pytest.mark.parametrize(
    ("status", "words"),
    [
        ("453 Not Enough Bandwidth", "busy"),
        ("503 Service Unavailable", "busy"),
        ("404 Not Found", "nothing at that path"),
        ("551 Option not supported", "answers DESCRIBE with 551"),
        ('401 Unauthorized\r\nWWW-Authenticate: Digest realm="a", nonce="b", algorithm=SHA-256', "SHA-256"),
        ('401 Unauthorized\r\nWWW-Authenticate: Digest realm="a", nonce="b"', "login was refused"),
    ],
)
def test_a_refusal_is_named(closing, camera, status, words):
    relay = closing(RtspRelay(camera, lambda request: request.startswith("DESCRIBE") and status))
    with pytest.raises(SourceError, match=words) as refusal:
        first_frames(relay.url, username="admin", password="hunter2")
    assert isinstance(refusal.value, LoginError) == status.startswith("401")


def test_a_wrong_password_is_tried_twice_in_the_first_minute(closing, camera, monkeypatch):
    logins, pauses = [], []

    def refuse(request):
        logins.extend(["Authorization" in request])
        return '401 Unauthorized\r\nWWW-Authenticate: Digest realm="a", nonce="b"'

    feed = closing(Feed(closing(RtspRelay(camera, refuse)).url, username="admin", password="stale"))
    monkeypatch.setattr(feed.try_again, "wait", pauses.append)
    for _ in range(4):
        feed.end()
    assert (sum(logins), pauses) == (4, [20, 60, 300])


def test_a_camera_that_is_away_is_tried_every_second():
    backoff = Backoff(1)
    assert [backoff.next_pause(SourceError()) for _ in range(5)] == [0.25, 0.5, 1, 1, 1]


@pytest.mark.parametrize("audio", ["true", "false"])
def test_the_wrong_codec_is_named(run, closing, camera, audio):
    relay = closing(RtspRelay(camera, rewrite=lambda sdp: sdp.replace(b"H264/", b"H265/")))
    daemon = run(relay.url, *settings(capture__timeout=2, audio=audio))
    until(lambda: re.search("hevc, which it (announced|says it is)", daemon.log))


CLOCK_FAULTS = {
    "the picture's freezes": lambda track, ticks: ticks * track,
    "the picture's crawls": lambda track, ticks: ticks if track else ticks // 90,
    "the picture's leaps": lambda track, ticks: (
        ticks + 30 * VIDEO_CLOCK * (not track and ticks > VIDEO_CLOCK)
    ),
    "the sound's leaps": lambda track, ticks: ticks + 3600 * SOUND_CLOCK * (track and ticks > SOUND_CLOCK),
}


@pytest.mark.parametrize("fault", CLOCK_FAULTS)
def test_time_goes_on_truly_when_a_clock_does_not(closing, camera, fault):
    feed = closing(Feed(closing(RtspRelay(camera, restamp=CLOCK_FAULTS[fault])).url))
    first, *_, last = feed.frames(90)
    assert last.time - first.time == pytest.approx(89 / 25, abs=0.8)
    assert feed.sounds[-1] == pytest.approx(last.time, abs=1)


def test_a_recording_has_g726_sound_as_aac(run, closing, tmp_path):
    daemon = run(closing(RtspServer(pattern_with_tone("g726"))).url, "-o", tmp_path / "r.mkv").await_frames(
        60
    )
    daemon.close()
    assert ffprobe(tmp_path / "r.mkv", "stream=codec_name", "a")["streams"] == [{"codec_name": "aac"}]
    assert pitch("-i", tmp_path / "r.mkv") == pytest.approx(440, abs=5)


def test_a_key_that_does_not_apply_is_warned_of_and_max_fps_does(closing, camera):
    assert (
        "capture.fps does not apply to this source; set max_fps"
        in streamer("probe", camera.url, *settings(capture__fps=5)).stderr
    )
    frames = closing(Feed(camera.url, max_fps=10)).frames(16)
    assert frames[-1].time - frames[0].time == pytest.approx(1.5, abs=0.3)
    assert [frame.index for frame in frames] == list(range(16))


def test_debugging_shows_ffmpegs_messages_and_no_password(closing):
    camera = closing(RtspServer(pattern(), login=("admin", "hunter2")))
    log = streamer("probe", "--debug", camera.url.replace("//", "//admin:hunter2@")).stderr
    assert "debug: ffmpeg: rtsp" in log
    assert "hunter2" not in log

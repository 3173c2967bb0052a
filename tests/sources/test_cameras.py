"""Network cameras that misbehave."""

import signal
import socket
import ssl

import cv2
import numpy as np
import pytest

from tests.support.cameras import MjpegCamera, RtspServer, free_port, pattern
from tests.support.daemon import settings, streamer, until, with_fault
from tests.support.media import certificate
from tools.benchmarks.picture_quality import distance

IMPATIENT = settings(capture__timeout=1)
RETRY_SECONDS = 15


def test_one_camera_absent_then_stalled_then_restarted_disturbs_no_other(run, closing, config):
    port = free_port()
    streams = f'streams = {{ main.source = "rtsp://127.0.0.1:{port}/camera", good.source = "demo" }}'
    daemon = run(*config(streams), *IMPATIENT, *settings(capture__width=160, capture__height=120))
    daemon.await_state("no signal")
    assert "connection refused" in daemon.stream()["error"]
    assert daemon.metric("streamer_source_up", stream="main") == 0

    camera = closing(RtspServer(pattern(), port))
    live = daemon.await_frames(seconds=RETRY_SECONDS).snapshot()
    camera.process.send_signal(signal.SIGSTOP)
    daemon.await_state("no signal", seconds=RETRY_SECONDS)
    card = daemon.snapshot()
    assert (card.shape, card[0, 0, 0]) == (live.shape, 32)
    camera.process.send_signal(signal.SIGCONT)
    until(lambda: daemon.stream()["state"] == "live" or camera.process.poll() is not None, RETRY_SECONDS)
    if camera.process.poll() is not None:  # GStreamer's server may die of the requests that have piled up
        camera = closing(RtspServer(pattern(), port))
    daemon.await_frames(seconds=RETRY_SECONDS)

    camera.close()
    daemon.await_state("no signal")
    closing(RtspServer(pattern(480, 272), port))
    assert daemon.await_frames(seconds=RETRY_SECONDS).snapshot().shape == (272, 480, 3)
    good = daemon.stream("good")
    assert (good["state"], good["dropped"]["restart"], good["dropped"]["error"]) == ("live", 0, 0)
    assert "good:" not in daemon.log
    assert daemon.metric("streamer_process_restarts_total") == 0


@pytest.mark.parametrize("scheme", ["rtsp", "http"])
def test_a_camera_that_accepts_and_says_nothing_is_tried_again(run, closing, scheme):
    silent = closing(socket.create_server(("127.0.0.1", 0)))
    silent.settimeout(RETRY_SECONDS)
    daemon = run(f"{scheme}://127.0.0.1:{silent.getsockname()[1]}/", *IMPATIENT)
    for _ in range(3):
        closing(silent.accept()[0])
    assert "no answer in time" in daemon.stream()["error"]
    assert daemon.log.count("no answer in time") == 1
    assert (daemon.open("/healthz").status, daemon.open("/readyz").status) == (200, 503)


def test_awkward_passwords_work_and_show_nowhere(run, closing, config, tmp_path):
    password = "hunter2 @#%/x"
    camera = closing(RtspServer(pattern(), login=("admin", password)))
    (tmp_path / "secret").write_text(password)
    daemon = run(
        camera.url.replace("//", "//admin:hunter2wrong@"),
        *config(
            f"""[streams]
            raw.source = "{camera.url.replace("//", f"//admin:{password}@")}"
            apart = {{ source = "{camera.url}", username = "admin", password = "{password}" }}
            filed = {{ source = "{camera.url}", username = "admin", password_file = "secret" }}"""
        ),
    )
    for name in ("raw", "apart", "filed"):
        daemon.await_frames(name=name)
    assert "the login was refused" in until(lambda: daemon.stream()["error"])
    routes = ("/metrics", "/api/status", "/api/streams/apart/settings", "/api/streams/apart/tuning")
    shown = [daemon.log, *map(daemon.get, routes), *(process.cmdline() for process in daemon.family())]
    assert "hunter2" not in str(shown)
    assert "hunter2" not in streamer("probe", camera.url.replace("//", "//admin:hunter2@"), status=1).stderr


@pytest.mark.parametrize("transport", ["tcp", "udp"])
def test_lost_packets_stop_nothing(run, closing, transport):
    lossy = (
        pattern().replace("ball", "snow").replace("rtph264pay", "rtph264pay ! identity drop-probability=0.02")
    )
    lossy = lossy.replace(" name=pay0", " ! rtph264depay ! rtph264pay name=pay0")
    daemon = run(closing(RtspServer(lossy)).url, *settings(capture__rtsp_transport=transport)).await_frames(
        40
    )
    assert daemon.metric("streamer_process_restarts_total") == 0


def test_a_camera_that_sends_rubbish_recovers_when_it_stops(run, closing, photo, random):
    camera = closing(MjpegCamera(photo))
    daemon = run(camera.url, "--preset", "none", *IMPATIENT).await_frames()
    camera.image = random.bytes(5000)
    daemon.await_state("no signal", seconds=RETRY_SECONDS)
    camera.image = grey = cv2.cvtColor(photo[:101, :203], cv2.COLOR_BGR2GRAY)
    assert distance(daemon.await_frames(seconds=RETRY_SECONDS).snapshot()[..., 0], grey) < 3


@pytest.mark.parametrize("scheme", ["https", "rtsps"])
def test_certificates_are_verified(run, closing, config, tmp_path, photo, scheme):
    own, key = certificate(tmp_path)
    if scheme == "https":
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(own, key)
        url = closing(MjpegCamera(photo, context)).url
    else:
        url = run(*config(f'tls = {{ certificate_file = "{own}", key_file = "{key}" }}')).rtsp + "/main"
    assert "certificate" in streamer("probe", url, status=1).stderr
    streamer("probe", url, *settings(capture__ca_file=certificate(tmp_path, "other")[0]), status=1)
    assert "frames: live" in streamer("probe", url, *settings(capture__ca_file=own)).stdout
    assert "frames: live" in streamer("probe", url, *settings(capture__tls_verify="false")).stdout


def test_a_camera_with_long_gaps_between_key_frames_is_waited_for(run, closing):
    """The first five seconds that it sends cannot be decoded."""
    late = with_fault(
        """
        import time, streamer.sources.video as video
        packets = video.Video._video_packets
        def after_a_while(self):
            start = time.monotonic()
            return (each for each in packets(self) if time.monotonic() > start + 5)
        video.Video._video_packets = after_a_while
        """
    )
    daemon = run(closing(RtspServer(pattern())).url, *IMPATIENT, command=late).await_frames()
    assert daemon.metric("streamer_process_restarts_total") == 0


def test_slow_decoding_drops_frames_and_builds_up_no_delay(run, closing):
    slow = with_fault(
        """
        import time, streamer.sources.presentation as shown
        convert = shown.frame_from_ffmpeg
        shown.frame_from_ffmpeg = lambda picture: time.sleep(0.25) or convert(picture)
        """
    )
    camera = closing(MjpegCamera(np.full((48, 64), 50, np.uint8)))
    daemon = run(camera.url, "--preset", "none", command=slow).await_frames(25)
    camera.image, before = np.full((48, 64), 200, np.uint8), daemon.stream()["published"]
    until(lambda: daemon.snapshot().mean() > 190)
    stream = daemon.stream()
    assert stream["published"] - before < 15  # with no skipping, 100 frames would be waiting
    assert stream["dropped"]["overload"] > 50
    assert 0 <= stream["in_flight"] < 5

import json
import re
import socket
import struct
import time

import numpy as np
import pytest

from tests.support.cameras import MjpegCamera, RtspServer, pattern, pattern_with_tone
from tests.support.daemon import settings, streamer, until
from tests.support.media import bar_error, colour_bars, ffmpeg, ffprobe, first_frame, generate, pitch
from tests.support.players import BareClient, Player

SMALL = settings(capture__width=320, capture__height=180)
LOGINS = """
auth.username = "owner"
auth.password = "p@ss word"
auth.read_only = { username = "guest", password = "look" }
"""
PLAYERS = [(name, transport) for name in ("ffmpeg", "gstreamer", "opencv") for transport in ("tcp", "udp")]
TCP = ("-rtsp_transport", "tcp")


def flat(level, width=320, height=240):
    return np.full((height, width, 3), level, np.uint8)


@pytest.mark.parametrize("login", ["", "owner:p%40ss%20word@"], ids=["open", "login"])
def test_players_play_on_through_an_outage_and_a_change_of_size(run, closing, config, login):
    camera = closing(MjpegCamera(flat(100)))
    daemon = run(camera.url, "--preset", "none", *config(LOGINS if login else ""))
    url = daemon.rtsp.replace("//", f"//{login}") + "/main"
    players = {each: closing(Player(each[0], url, each[1])) for each in PLAYERS}

    def all_show(level):
        def lagging():
            assert [name for name, player in players.items() if player.process.poll() is not None] == []
            return [each for each in players.values() if not each.levels or abs(each.levels[-1] - level) > 9]

        until(lambda: not lagging())

    all_show(100)
    camera.image = None
    all_show(38)  # the card that says "no signal"
    camera.image = flat(160)
    all_show(160)
    camera.image = flat(210, 640, 360)
    all_show(210)
    assert first_frame(*TCP, "-i", url).shape == (360, 640, 3)


def test_a_player_plays_on_when_an_rtsp_camera_restarts(run, closing):
    camera = closing(RtspServer(pattern()))
    daemon = run(camera.url, "--preset", "none").await_frames()
    player = closing(Player("ffmpeg", f"{daemon.rtsp}/main"))
    until(lambda: player.levels)
    camera.close()
    until(lambda: player.levels[-1] > 25)
    closing(RtspServer(pattern(640, 480), camera.port))
    until(lambda: player.levels[-1] < 25)


@pytest.mark.parametrize("matrix", ["bt709", "smpte170m"])
@pytest.mark.parametrize("extent", ["tv", "pc"])
def test_colour_bars_keep_their_colours(run, tmp_path, matrix, extent):
    daemon = run(colour_bars(tmp_path / "bars.mp4", matrix, extent), "--loop", "--preset", "none")
    assert bar_error(first_frame(*TCP, "-i", f"{daemon.rtsp}/main")) <= 4


@pytest.mark.parametrize(
    ("sent", "served"), [("pcm_mulaw", "pcm_mulaw"), ("aac", "aac"), ("pcm_s16be", "aac")]
)
def test_the_cameras_sound_passes_through(run, closing, tmp_path, sent, served):
    daemon = run(closing(RtspServer(pattern_with_tone(sent))).url).await_frames()
    ffmpeg(*TCP, "-i", f"{daemon.rtsp}/main", "-t", 3, "-c", "copy", tmp_path / "got.mkv")
    video, sound = ffprobe(tmp_path / "got.mkv", "stream=codec_name,start_time")["streams"]
    assert (video["codec_name"], sound["codec_name"]) == ("h264", served)
    assert abs(float(video["start_time"]) - float(sound["start_time"])) < 0.5
    assert pitch("-i", tmp_path / "got.mkv") == pytest.approx(440, abs=2)


def test_sound_is_in_step_for_a_client_that_joins_one_who_takes_none(run, closing, tmp_path):
    camera = closing(RtspServer(pattern_with_tone("pcm_s16be")))
    daemon = run(camera.url).await_frames()
    recorder = closing(BareClient(url := f"{daemon.rtsp}/main"))
    until(lambda: "m=audio" in recorder.ask("DESCRIBE")[1])
    recorder.play()
    for _ in range(25):
        recorder.await_frame()
    ffmpeg(*TCP, "-i", url, "-t", 1.5, "-c", "copy", got := tmp_path / "got.mkv")
    video, sound = ffprobe(got, "stream=start_time")["streams"]
    assert abs(float(video["start_time"]) - float(sound["start_time"])) < 0.5
    assert pitch("-i", got) == pytest.approx(440, abs=2)


@pytest.mark.parametrize("rate", [25, 0.1])
def test_a_newcomer_starts_with_a_report_and_a_key_frame(run, closing, rate):
    """Key frames of its own come only once a minute, and the socket gives up long before that."""
    daemon = run(*SMALL, *settings(h264__keyframe_seconds=60, capture__fps=rate))
    for _ in range(3):
        client = closing(BareClient(f"{daemon.rtsp}/main"))
        assert "sprop-parameter-sets=Z" in client.ask("DESCRIBE")[1]
        (channel, report), (_, first) = client.play().packet(), client.packet()
        kind, ssrc, seconds, stamp = struct.unpack_from("!xBxxII4xI", report)
        assert (channel, kind, ssrc) == (1, 200, int.from_bytes(first[8:12]))
        assert seconds - 2_208_988_800 == pytest.approx(time.time(), abs=30)
        assert abs((stamp - int.from_bytes(first[4:8]) + 2**31) % 2**32 - 2**31) < 5 * 90000
        assert 7 in (first[12] & 31, first[15] & 31)  # the SPS, alone or aggregated


def test_many_clients_share_one_encode_and_none_costs_none(run, closing):
    daemon = run(*SMALL).await_frames(10)
    assert daemon.metric("streamer_output_frames_total", output="h264") == 0
    clients = [closing(BareClient(f"{daemon.rtsp}/main")).play() for _ in range(10)]
    daemon.await_frames(30)
    stream = daemon.stream()
    assert stream["viewers"]["rtsp"] == 10
    assert 20 < stream["outputs"]["h264"]["frames"] < stream["published"]
    for client in clients:
        assert client.ask("TEARDOWN")[0] == 200
    encoded = daemon.await_frames(10).stream()["outputs"]["h264"]["frames"]
    assert daemon.await_frames(10).stream()["outputs"]["h264"]["frames"] == encoded


def test_bit_rate_and_key_frame_interval_are_kept_and_a_missing_encoder_falls_back(run, tmp_path):
    daemon = run(
        *settings(
            h264__bitrate_kbps=400,
            h264__keyframe_seconds=1,
            h264__encoder="h264_v4l2m2m",
            denoise__method="none",
        )
    )
    ffmpeg(*TCP, "-i", f"{daemon.rtsp}/main", "-t", 6, "-c", "copy", tmp_path / "got.mkv")
    packets = ffprobe(tmp_path / "got.mkv", "packet=pts_time,size,flags")["packets"]
    keys = [float(packet["pts_time"]) for packet in packets if "K" in packet["flags"]]
    assert np.median(np.diff(keys)) == pytest.approx(1, abs=0.1)
    assert sum(int(packet["size"]) for packet in packets) * 8 / 6000 == pytest.approx(400, rel=0.3)
    assert len(re.findall("h264_v4l2m2m does not work .* x264 is used", daemon.log)) == 1


def test_logins_basic_and_digest(run, closing, config):
    daemon = run(*SMALL, *config(LOGINS))
    client = closing(BareClient(f"{daemon.rtsp}/main"))
    status, answer = client.ask("DESCRIBE")
    assert (status, re.findall(r"WWW-Authenticate: (\w+)", answer)) == (401, ["Digest", "Basic"])
    for method in ("SETUP", "PLAY", "GET_PARAMETER"):
        assert client.ask(method, Transport="RTP/AVP/TCP")[0] == 401
    assert client.ask("DESCRIBE", Authorization="Basic Z3Vlc3Q6bG9vay4=")[0] == 401
    assert client.ask("DESCRIBE", Authorization='Digest username="guest", uri="/", response="00"')[0] == 401
    assert client.ask("DESCRIBE", Authorization="Basic Z3Vlc3Q6bG9vaw==")[0] == 200
    assert (
        closing(Player("ffmpeg", daemon.rtsp.replace("//", "//guest:wrong@") + "/main")).process.wait(20) != 0
    )


@pytest.mark.parametrize("keep_alive", ["OPTIONS", "GET_PARAMETER", "report"])
def test_a_session_lasts_as_long_as_its_keep_alives(run, closing, config, keep_alive):
    daemon = run(*SMALL, *config("rtsp.session_seconds = 2"))
    media = closing(socket.socket(type=socket.SOCK_DGRAM))
    media.bind(("127.0.0.1", 0))
    client = closing(BareClient(f"{daemon.rtsp}/main"))
    answer = client.ask(
        "SETUP", Transport=f"RTP/AVP;unicast;destination=127.0.0.2;client_port={media.getsockname()[1]}"
    )[1]
    assert ";timeout=2" in client.ask("PLAY")[1]
    for _ in range(10):
        daemon.await_frames(10)
        if keep_alive == "report":
            media.sendto(
                b"\x80\xc9\x00\x01abcd", ("127.0.0.1", int(re.search(r"server_port=\d+-(\d+)", answer)[1]))
            )
        else:
            assert client.ask(keep_alive)[0] == 200
    assert media.recv(2000, socket.MSG_DONTWAIT)[1] & 127 == 96
    assert daemon.stream()["viewers"]["rtsp"] == 1
    client.await_end()
    assert daemon.stream()["viewers"]["rtsp"] == 0


def test_refusals_say_why(run, closing, config):
    daemon = run(*SMALL, *config("rtsp.max_clients = 2"))
    client, lost = (closing(BareClient(f"{daemon.rtsp}/{name}")) for name in ("main", "other"))
    assert lost.ask("DESCRIBE")[0] == 404
    assert client.ask("PLAY")[0] == 455
    assert client.ask("PLAY", Session="f00")[0] == 454
    assert client.ask("SETUP", Transport="RTP/AVP;multicast")[0] == 461
    assert client.ask("RECORD")[0] == 501
    status, answer = closing(BareClient(client.url)).ask("DESCRIBE")
    assert (status, "rtsp.max_clients" in answer) == (503, True)
    assert client.ask("OPTIONS", Padding="x" * 9000)[0] == 413
    assert lost.ask("SET_PARAMETER", **{"Content-Length": 10**9})[0] == 413


def test_a_malformed_request_ends_only_its_own_connection(run, closing, random):
    daemon = run(*SMALL)
    bystander = closing(BareClient(f"{daemon.rtsp}/main")).play()
    good = f"SETUP {bystander.url}/trackID=0 RTSP/1.0\r\nCSeq: 1\r\n"
    good += "Transport: RTP/AVP/TCP;interleaved=0-1\r\n\r\n"
    good += f"PLAY {bystander.url} RTSP/1.0\r\nCSeq: 2\r\nContent-Length: 0\r\n\r\n"
    for _ in range(200):
        damaged = np.frombuffer(good.encode(), np.uint8).copy()
        damaged[random.integers(len(good), size=2)] = random.integers(256, size=2)
        client = closing(BareClient(bystander.url))
        client.socket.sendall(damaged.tobytes())
        client.socket.shutdown(socket.SHUT_WR)
        client.await_end()
        client.close()
    assert bystander.ask("GET_PARAMETER")[0] == 200
    assert bystander.packet()
    until(lambda: daemon.stream()["viewers"]["rtsp"] == 1)
    assert daemon.metric("streamer_process_restarts_total") == 0


def test_stalled_viewers_cost_only_their_own_frames(run, closing):
    daemon = run("--preset", "none", *settings(h264__bitrate_kbps=40000, sharpen__method="laplacian8"))
    closing(BareClient(f"{daemon.rtsp}/main", receive_buffer=4096)).play()
    closing(BareClient(daemon.url, receive_buffer=4096)).socket.sendall(b"GET /stream HTTP/1.0\r\n\r\n")
    player = closing(Player("ffmpeg", f"{daemon.rtsp}/main"))
    until(lambda: daemon.stream()["viewers"] == {"mjpeg": 1, "rtsp": 2})
    until(lambda: daemon.stream()["viewers"] == {"mjpeg": 0, "rtsp": 1}, 60)
    shown = len(player.levels)
    assert shown
    until(lambda: len(player.levels) > shown + 60)
    for protocol in ("mjpeg", "rtsp"):
        assert daemon.metric("streamer_viewer_frames_skipped_total", protocol=protocol) > 30


def test_a_chosen_port_that_is_taken_is_an_error_and_the_default_only_a_warning(run, closing):
    port = closing(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
    refused = streamer("run", "--listen", "127.0.0.1:0", "--rtsp-listen", f"127.0.0.1:{port}", status=1)
    assert "--rtsp-listen" in refused.stderr
    _, second = (run(*SMALL, listen=("--listen", "127.0.0.1:0")).await_frames() for _ in range(2))
    assert "warning: there is no RTSP" in second.log
    assert json.loads(second.get("/api/status"))["rtsp"] is None


@pytest.mark.parametrize(
    ("name", "sound"),
    [
        ("damaged.ts", ("-c:a", "aac", "-bsf:a", "noise=amount=150")),
        ("surround.mkv", ("-c:a", "libopus", "-ac", 6)),
    ],
)
def test_awkward_sound_costs_no_picture(run, closing, tmp_path, name, sound):
    source = generate(tmp_path / name, "-f", "lavfi", "-i", "sine=sample_rate=48000", *sound, seconds=4)
    daemon = run(source, "--loop", "-o", tmp_path / "out.mp4").await_frames()
    player = closing(Player("ffmpeg", f"{daemon.rtsp}/main"))
    until(lambda: len(player.levels) > 100)
    assert daemon.stream()["outputs"][str(tmp_path / "out.mp4")]["frames"] > 100
    assert daemon.metric("streamer_process_restarts_total") == 0

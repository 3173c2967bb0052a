import socket

import pytest

from tests.support.cameras import RtmpServer, RtspServer, free_port, pattern_with_tone
from tests.support.daemon import is_gone, settings, until
from tests.support.media import first_frame, pitch

SMALL = settings(capture__width=320, capture__height=180, h264__keyframe_seconds=0.5)


def await_delivery(daemon, count=20):
    def delivered():
        return sum(
            output["frames"] for label, output in daemon.stream()["outputs"].items() if label != "h264"
        )

    wanted = delivered() + count
    until(lambda: delivered() >= wanted)


def test_an_rtmp_server_gets_picture_and_sound_also_after_its_restart(run, closing, tmp_path):
    port, camera = free_port(), closing(RtspServer(pattern_with_tone("pcm_mulaw")))
    url = f"rtmp://127.0.0.1:{port}/live/hunter2"
    daemon = run(camera.url, "-o", url, *SMALL)
    for _ in range(2):
        until(lambda: daemon.metric("streamer_output_up", output=f"rtmp://127.0.0.1:{port}/live/***") == 0)
        server = closing(RtmpServer(tmp_path, port))
        await_delivery(daemon)
        assert first_frame("-analyzeduration", 500000, "-i", url).shape == (240, 320, 3)
        assert pitch("-analyzeduration", 500000, "-i", url) == pytest.approx(440, abs=2)
        server.close()
    assert "hunter2" not in daemon.log + str(daemon.status())
    assert "connection refused" in daemon.log or "broken pipe" in daemon.log or "reset" in daemon.log


def test_an_rtsp_server_with_a_login_gets_the_push(run, closing, tmp_path):
    saving = f"rtph264depay name=depay0 ! avdec_h264 ! jpegenc ! multifilesink location={tmp_path}/%d.jpg"
    server = closing(RtspServer(saving, login=("pusher", "hunter2#@")))
    daemon = run("-o", server.url.replace("//", "//pusher:hunter2#@@"), *SMALL)
    until((tmp_path / "20.jpg").exists)
    assert first_frame("-i", tmp_path / "10.jpg").shape == (180, 320, 3)
    family = [*daemon.family(), *daemon.family()[1].children()]
    assert "hunter2" not in str([process.cmdline() for process in family]) + daemon.log + str(daemon.status())


@pytest.mark.parametrize("scheme", ["rtsp", "rtmp"])
def test_a_server_that_says_nothing_holds_nothing_up(run, closing, scheme):
    url = f"{scheme}://127.0.0.1:{closing(socket.create_server(('127.0.0.1', 0))).getsockname()[1]}/live/a"
    label = url.replace("/a", "/***") if scheme == "rtmp" else url
    daemon = run("-o", url, *SMALL)
    until(lambda: daemon.await_frames(10, seconds=3).metric("streamer_output_up", output=label) == 0)
    assert daemon.metric("streamer_output_frames_total", output=label) == 0
    assert daemon.metric("streamer_output_frames_dropped_total", output=label) > 0
    relays = until(lambda: daemon.family()[1].children())
    daemon.process.terminate()
    assert daemon.process.wait(3) == 0
    until(lambda: all(map(is_gone, relays)), 1)

"""What a client asks for is given, or refused with the reason."""

import itertools
import time
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from streamer.stream.frame_rate import FrameRate
from tests.support.cameras import RtspServer, free_port, pattern_with_tone
from tests.support.daemon import decode_jpeg, mjpeg_parts, settings, streamer
from tests.support.media import ffmpeg, ffprobe
from tests.support.players import BareClient

SMALL = settings(capture__width=320, capture__height=180)


def test_pictures_can_be_smaller_and_slower(run, closing):
    daemon = run(*SMALL).await_frames()
    for width, shape in ((160, (90, 160, 3)), (33, (18, 33, 3)), (4000, (180, 320, 3))):
        assert decode_jpeg(daemon.get(f"/streams/main/snapshot.jpg?width={width}")).shape == shape
    started = time.monotonic()
    parts = list(itertools.islice(mjpeg_parts(closing(daemon.open("/stream?width=64&fps=4"))), 5))
    assert (decode_jpeg(parts[-1]).shape, time.monotonic() - started > 0.9) == ((36, 64, 3), True)
    for query in ("width=0", "width=-5", "width=1e3", "width=2.5", "width=", "fps=0", "fps=nan", "fps=x"):
        with daemon.open(f"/stream?{query}") as refusal:
            assert (refusal.status, query.partition("=")[0] in refusal.read().decode()) == (400, True)


def test_rtsp_refuses_a_view_that_it_lacks(run, closing):
    status, text = closing(BareClient(f"{run(*SMALL).rtsp}/main?view=mask")).ask("DESCRIBE")
    assert (status, "view" in text) == (404, True)


def test_a_client_that_lacks_the_sound_is_disconnected_when_it_appears(run, closing):
    port = free_port()
    daemon = run(f"rtsp://127.0.0.1:{port}/camera")
    early = closing(BareClient(f"{daemon.rtsp}/main")).play()
    closing(RtspServer(pattern_with_tone("pcm_mulaw"), port))
    early.await_end()
    assert "m=audio" in closing(BareClient(f"{daemon.rtsp}/main")).ask("DESCRIBE")[1]


def test_the_encoder_states_the_sources_rate(run, tmp_path):
    run(*SMALL, *settings(capture__fps=30), "-o", tmp_path / "r.ts").await_frames(10).close()
    ffmpeg("-i", tmp_path / "r.ts", "-c", "copy", tmp_path / "bare.h264")
    assert ffprobe(tmp_path / "bare.h264", "stream=r_frame_rate")["streams"] == [{"r_frame_rate": "30/1"}]


@pytest.mark.parametrize(
    ("stated", "real", "wanted"), [(29.97, 30, 29.97), (25, 30, 30), (None, 17, 17), (25, 0.5, 0.5)]
)
def test_the_measured_rate_wins_where_the_stated_one_is_wrong(stated, real, wanted):
    rate = FrameRate()
    for index in range(200):
        rate.update(
            SimpleNamespace(index=index, time=index / real + 0.002 * (index % 3) * (real > 1), rate=stated)
        )
    assert rate.value == wanted


def test_an_rgb_picture_is_judged_by_its_brightness(run, tmp_path, grey):
    cv2.imwrite(path := tmp_path / "green.png", np.dstack([0 * grey, grey, 0 * grey]))
    assert f" to {round(0.587 * grey.max())} in" in streamer("probe", path).stdout
    stream = run(path, "--preset", "none").await_frames(1).stream()
    assert "blinded" not in stream["faults"]
    assert stream["measurements"]["level"] == pytest.approx(0.587 * grey.mean(), abs=1.5)

"""A stream is rendered only as far as somebody watches it."""

import cv2
import numpy as np
import pytest

from tests.support.cameras import MjpegCamera
from tests.support.daemon import settings, until
from tests.support.media import ffmpeg, first_frame, generate
from tests.support.players import BareClient


def rendered_share(daemon, frames=40):
    before, after = daemon.stream(), daemon.await_frames(frames).stream()
    return 1 - (after["unrendered"] - before["unrendered"]) / (after["published"] - before["published"])


def test_an_idle_stream_keeps_its_account_measurements_and_faults(run, closing, photo):
    camera = closing(MjpegCamera(photo))
    daemon = run(camera.url)
    until(lambda: daemon.stream()["unrendered"])
    assert rendered_share(daemon) < 0.3
    camera.image = np.zeros_like(photo)
    until(lambda: "blinded" in daemon.stream()["faults"] and daemon.stream()["measurements"]["level"] < 2)
    stream = daemon.stream()
    assert (0 <= stream["in_flight"] <= 12, stream["fps"] > 5) == (True, True)
    closing(BareClient(f"{daemon.rtsp}/main")).play().packet()
    assert rendered_share(daemon.await_frames(), 10) == 1


def test_a_stream_with_a_mask_is_never_idle(run):
    assert rendered_share(run(*settings(segment__method="otsu")).await_frames(20), 20) == 1


def test_the_first_picture_of_an_idle_stream_is_the_newest(run, tmp_path):
    counter = generate(tmp_path / "a.y4m", source="color=size=64x64,format=gray,geq=N/4", seconds=40)
    daemon = run(counter, "--preset", "none")
    for take in (daemon.snapshot, daemon.snapshot, lambda: first_frame("-i", f"{daemon.rtsp}/main")):
        until(lambda: rendered_share(daemon, 12) == 0)
        captured = daemon.stream()["captured"]
        assert take().mean() >= captured // 4 - 1.5


def test_the_first_picture_of_an_idle_stream_is_settled(run, tmp_path, photo):
    cv2.imwrite(tmp_path / "dark.png", photo[:, :450] // 8)
    ffmpeg(
        "-loop",
        1,
        "-i",
        tmp_path / "dark.png",
        "-t",
        2,
        "-vf",
        "format=yuv420p,noise=alls=4:allf=t",
        clip := tmp_path / "a.y4m",
    )
    daemon = run(clip, "--loop", "--preset", "night")
    until(lambda: daemon.stream()["unrendered"] > 30)
    first = daemon.snapshot()
    with daemon.open("/stream"):
        later = daemon.await_frames(30).snapshot()
    assert first.mean() == pytest.approx(later.mean(), abs=2)
    assert cv2.Laplacian(first, cv2.CV_32F).std() < 1.15 * cv2.Laplacian(later, cv2.CV_32F).std()

"""On pylon's emulator. The library searches the network, so it is only ever run where there is none."""

import json
import os
import subprocess
import sys
import textwrap

import cv2
import numpy as np
import pytest

from tests.support import needs
from tests.support.daemon import COMMAND, Daemon, settings, streamer, until

CAMERA = "genicam:0815-0001"
EMULATORS = {**os.environ, "PYLON_CAMEMU": "2"}
OPEN = f"""
import json, threading
from streamer.sources.settings import Capture
from streamer.media.arrays import image_from_frame
from streamer.sources.genicam.camera import GenICam
def opened(**settings):
    source = GenICam("{CAMERA}", Capture(width=320, height=240, **settings))
    return source, source._camera, source.frames()
"""


def probe(source, status=0, **capture):
    given = settings(**{f"capture__{key}": value for key, value in capture.items()})
    command = [*needs.with_loopback_only(), *COMMAND]
    done = streamer("probe", source, *given, status=status, command=command, env=EMULATORS)
    return done.stdout + done.stderr


def printed_by(code):
    command = [*needs.with_loopback_only(), sys.executable, "-c", OPEN + textwrap.dedent(code)]
    done = subprocess.run(command, env=EMULATORS, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_what_cannot_be_had_is_explained():
    assert "choose one of genicam:0815-0000 (" in probe("genicam:", 1)
    assert "cannot set Gain to 99" in probe(CAMERA, 1, gain_db=99)
    assert "it has no Wings that can be set" in probe(CAMERA, 1, features='[["Wings", 2]]')
    assert "not packed" in probe(CAMERA, 1, format="RGB8Packed")


def test_every_format_gives_the_picture_that_the_camera_saw(tmp_path):
    cv2.imwrite(tmp_path / "a.png", np.full((240, 320, 3), (40, 110, 200), np.uint8))
    formats = ["Mono8", "Mono10", "Mono12", "Mono16", "BayerRG8", "BayerGR10", "BayerGB12", "BayerBG16"]
    seen = printed_by(f"""
        seen, features = [], [("TestImageSelector", "Off"), ("ImageFileMode", "On")]
        features.append(("ImageFilename", "{tmp_path}"))
        for format in {formats}:
            source, camera, frames = opened(format=format, features=features)
            with source:
                frame = next(frames)[0]
            seen.append([frame.format.depth, [each.mean() * 255 / frame.format.top for each in frame.planes]])
        print(json.dumps(seen))
    """)
    assert [depth for depth, _ in seen] == [8, 10, 12, 16] * 2
    for _, levels in seen:
        assert levels == pytest.approx([200, 110, 40] if len(levels) == 3 else [122], abs=8)


def test_exposure_and_gain_are_set_and_a_trigger_may_be_long_in_coming():
    exposure, gain, waited = printed_by("""
        import time
        source, camera, frames = opened(exposure_us=1500, gain_db=6, trigger="Software", timeout=0.5)
        started = time.monotonic()
        threading.Timer(1.5, camera.ExecuteSoftwareTrigger).start()
        print(json.dumps([camera.ExposureTime.Value, camera.Gain.Value, next(frames)[1] - started]))
    """)
    assert (exposure, gain) == pytest.approx((1500, 6), abs=0.1)
    assert waited >= 1.5


def test_frames_that_arrive_broken_are_counted_as_lost():
    assert (
        printed_by("""
        source, camera, frames = opened()
        next(frames)
        camera.ForceFailedBufferCount.Value = 3
        camera.ForceFailedBuffer.Execute()
        for _ in range(25):
            next(frames)
        print(source.skipped)
    """)
        == 3
    )


def test_the_daemon_runs_on_one(tmp_path, closing):
    report, command = tmp_path / "r.jsonl", [*needs.with_loopback_only(), *COMMAND]
    given = settings(capture__format="Mono12", capture__width=320, capture__height=240, capture__fps=30)
    daemon = closing(
        Daemon(tmp_path / "log", CAMERA, *given, "--report", report, command=command, env=EMULATORS)
    )
    until(lambda: report.exists() and report.read_text().count('"frame"') > 10)
    assert "warning" not in daemon.log

"""Camera faults, on a real scene with a clock burnt into it."""

import cv2
import numpy as np
import pytest

from streamer.media.frame import grey_frame
from streamer.stream.camera_faults import FaultDetector
from tests.support import needs
from tools.benchmarks import material

ACROSS = np.linspace(0, 1, 480, dtype=np.float32) * np.ones((360, 1), np.float32)


@pytest.fixture(scope="module")
def seconds():
    frames = material.read_video(needs.vtest(), 200)[::10]
    return [np.float32(cv2.resize(image, (480, 360), interpolation=cv2.INTER_AREA)) for _, image in frames]


class Camera:
    def __init__(self, seconds):
        self.detector, self._seconds, self._now = FaultDetector(), seconds, 0
        self._grain = np.random.default_rng(0).normal(0, 1.5, (400, 480))
        assert self.shows(lambda scene, t: scene, 6) == [set()]

    def shows(self, change, count=14, is_noisy=True, has_key_frames=True, step=1):
        """The sets of faults that follow one another meanwhile."""
        history = []
        for t in range(count):
            now = self._now = self._now + step
            image = (
                change(self._seconds[now % len(self._seconds)], t)
                + is_noisy * self._grain[now * 7 % 40 :][:360]
            )
            image = cv2.putText(
                np.uint8(image.clip(0, 255)), f"2026-12-30 09:{now:05}", (8, 24), 0, 0.6, 255, 2
            )
            self.detector.note_key_frame(now if has_key_frames else 0)
            self.detector.update(grey_frame(image), now)
            faults = {name for name, is_on in self.detector.faults.items() if is_on}
            history += [faults] * (history[-1:] != [faults])
        return history


def turned(scene, t):
    return np.roll(scene, (40, 70), (0, 1))


@pytest.mark.parametrize(
    ("fault", "change"),
    [
        ("blinded", lambda scene, t: 12 + 8 * np.sin(9 * ACROSS)),
        ("blinded", lambda scene, t: np.where(ACROSS < 0.75, 25, scene)),
        ("blinded", lambda scene, t: 0 * scene + 250),
        ("defocused", lambda scene, t: cv2.GaussianBlur(scene, (0, 0), 2.5)),
        ("defocused", lambda scene, t: cv2.GaussianBlur(scene, (0, 0), 8)),
        ("moved", turned),
    ],
    ids=["a dark cloth", "three quarters", "a lamp", "a slight blur", "a strong blur", "turned"],
)
def test_a_fault_is_raised_under_its_own_name_and_cleared(seconds, fault, change):
    camera = Camera(seconds)
    assert camera.shows(change) == [set(), {fault}]
    assert camera.shows(lambda scene, t: scene, 5) == [{fault}, set()]


@pytest.mark.parametrize(
    "change",
    [
        lambda scene, t: scene * max(0.85**t, 0.02),
        lambda scene, t: (30 + scene * (0.8 + 0.4 * np.sin(scene / 25))) * np.exp(-6 * (ACROSS - 0.5) ** 2),
        lambda scene, t: scene / 2 + 400 * np.exp(-60 * (ACROSS - t / 20) ** 2),
        lambda scene, t: np.where(abs(ACROSS - 0.5) < 0.16, 40, scene),
        lambda scene, t: np.roll(scene, 7, 1),
    ],
    ids=["dusk", "infrared", "headlights", "somebody close", "a knock"],
)
def test_what_happens_to_sound_cameras_is_no_fault(seconds, change):
    assert Camera(seconds).shows(change, 32) == [set()]


def test_a_picture_is_frozen_though_its_clock_runs_but_only_once_a_key_frame_has_come(seconds):
    camera = Camera(seconds)
    assert camera.shows(lambda scene, t: seconds[0], is_noisy=False, has_key_frames=False) == [set()]
    assert camera.shows(lambda scene, t: seconds[0], 2, is_noisy=False) == [{"frozen"}]


def test_a_camera_that_comes_back_turned_is_moved_until_that_is_its_usual_view(seconds):
    camera = Camera(seconds)
    camera.detector.interrupt()
    assert camera.shows(turned) == [set(), {"moved"}]
    assert camera.shows(turned, 14, step=50) == [{"moved"}, set()]

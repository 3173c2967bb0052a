import cv2
import numpy as np
import pytest

from streamer import Enhancer
from tests.support import needs
from tools.benchmarks import picture_quality as quality
from tools.benchmarks.material import noisy, read_video

FIXED_CAMERAS = ("car-detection.mp4", "bottle-detection.mp4", "one-by-one-person-detection.mp4")


@pytest.fixture(scope="module")
def on_the_street(street):
    return quality.steadiness(street)


def test_flicker_is_a_tenth_of_opencvs(on_the_street):
    assert on_the_street.their_flicker > 10 * on_the_street.our_flicker
    assert on_the_street.distance < 5


def test_flicker_is_a_tenth_of_opencvs_over_several_cameras(on_the_street):
    found = [quality.steadiness(read_video(needs.footage(f"video/{name}"), 400)) for name in FIXED_CAMERAS]
    found.append(on_the_street)
    assert np.exp(np.mean([np.log(each.their_flicker / each.our_flicker) for each in found])) > 10
    assert np.mean([each.distance for each in found]) < 5


def test_a_still_scene_gets_a_still_mapping(grey, random):
    enhancer, outputs = Enhancer("none", contrast={"method": "clahe"}, tone={"auto_exposure": True}), []
    for _ in range(60):
        image = noisy(grey // 2, 3, random)
        image[::20, ::20] = grey[::20, ::20] // 2
        outputs.append(enhancer.process(image).image[::20, ::20])
    assert np.abs(np.diff(np.array(outputs[10:], int), axis=0)).mean() < 0.002


def test_the_picture_is_right_by_the_third_frame_after_a_cut(street, grey):
    other = [(0, grey)] * 40
    assert quality.distance_after_cut(street, other) < 2
    assert quality.distance_after_cut(other, street) < 2
    assert quality.distance_after_cut(street, [(time, image // 3) for time, image in street]) < 2


def cuts(frames):
    enhancer = Enhancer("none")
    return [index for index, frame in enumerate(frames) if enhancer.process(frame).measurements["cut"]]


def test_a_passing_lorry_is_not_a_cut_but_an_infrared_switch_is(street):
    frames = [image.copy() for _, image in street[:40]]
    for index, frame in enumerate(frames[:30]):
        frame[150:, max(60 * index - 900, 0) : max(60 * index - 200, 0)] = 235
    assert cuts([*frames, frames[-1] // 2 + 10]) == [40]


def test_neither_people_nor_noise_nor_a_pan_is_a_cut(street, random):
    assert cuts(image for _, image in street) == []
    assert cuts(noisy(np.full((120, 160), 20, np.uint8), 8, random) for _ in range(50)) == []
    assert cuts(street[0][1][:, 6 * index : 6 * index + 400] for index in range(60)) == []


@pytest.mark.parametrize("rate", [5, 50])
def test_smoothing_goes_by_the_frames_own_time(grey, rate):
    enhancer = Enhancer(
        "none", contrast={"method": "stretch"}, smoothing={"seconds": 1, "dead_band": 0, "cuts": False}
    )
    before, after = grey // 2, grey // 2 + 40
    before[0, :2], after[0, :2] = (0, 127), (0, 255)
    before[1, 1] = after[1, 1] = 100
    excess = [
        enhancer.process(before if index < 0 else after, index / rate).image[1, 1] - 100.0
        for index in range(-3 * rate, 2 * rate)
    ][3 * rate :]
    assert excess[rate // 4] < 95  # it is noticed by the next plan
    assert excess[rate // 4 + rate] == pytest.approx(excess[rate // 4] * np.exp(-1), abs=1.5)


def test_with_no_smoothing_each_frame_stands_alone(street):
    settings = {"contrast": {"method": "clahe"}, "segment": {"method": "gmm"}, "smoothing": {"seconds": 0}}
    enhancer = Enhancer("none", **settings)
    for time, image in street[:60:20]:
        ours, alone = enhancer.process(image, time), Enhancer("none", **settings).process(image)
        assert np.array_equal(ours.image, alone.image)
        assert np.array_equal(ours.mask, alone.mask)


@pytest.mark.parametrize("method", ["otsu", "peaks", "gmm"])
def test_thresholds_hold_still_in_noise(random, method):
    scene = cv2.circle(np.full((120, 160), 70, np.uint8), (80, 60), 40, 150, -1)
    enhancer = Enhancer("none", segment={"method": method})
    thresholds = [enhancer.process(noisy(scene, 12, random)).measurements["thresholds"][0] for _ in range(60)]
    assert np.ptp(thresholds[10:]) <= 1


def test_passing_clouds_leave_a_good_picture_alone_yet_dusk_is_followed(photo):
    enhancer = Enhancer()
    for time in np.arange(200) / 25:
        result = enhancer.process(cv2.convertScaleAbs(photo, alpha=1 + 0.04 * np.sin(2 * time)), time)
    assert result.measurements["gain"] == 1
    for time in np.arange(200, 400) / 25:
        given = cv2.convertScaleAbs(photo, alpha=np.interp(time, (8, 11), (1, 0.25)))
        result = enhancer.process(given, time)
        assert not result.measurements["cut"]
    assert result.image.mean() > 1.8 * given.mean()

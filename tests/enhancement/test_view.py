"""Turning, cropping, correcting a lens, and privacy masks."""

import itertools

import cv2
import numpy as np
import pytest

from streamer import Enhancer, SettingsError
from streamer.enhancement.planner import Planner
from streamer.enhancement.presets import picture_settings
from streamer.enhancement.view.circle import find_circle
from streamer.media.arrays import frame_from_image
from streamer.media.convert import convert

WINDOW = [[0.5, 0.2], [0.9, 0.2], [0.9, 0.7], [0.5, 0.7]]


def viewed(image, preset="none", **geometry):
    return Enhancer(preset, geometry=geometry).process(image).image


def by_numpy(plane, quarters, flip, crop):
    turned = np.rot90(plane, -quarters)
    turned = {"none": turned, "horizontal": turned[:, ::-1], "vertical": turned[::-1]}[flip]
    left, top, right, bottom = np.rint(np.multiply(crop, turned.shape[1::-1] * 2)).astype(int)
    return turned[top:bottom, left:right]


@pytest.mark.parametrize(
    ("quarters", "flip"), list(itertools.product(range(-1, 4), ["none", "horizontal", "vertical"]))
)
def test_quarter_turns_flips_and_crops_lose_nothing_and_the_resampler_agrees(photo, quarters, flip):
    image, crop = photo[:240, :400], [0.1, 0.25, 0.7, 0.9]
    wanted = by_numpy(image, quarters, flip, crop)
    assert np.array_equal(viewed(image, rotate=90 * quarters, flip=flip, crop=crop), wanted)
    assert cv2.absdiff(viewed(image, rotate=90 * quarters + 1e-4, flip=flip, crop=crop), wanted).max() <= 1
    frame = convert(frame_from_image(image), chroma="420", matrix="601")
    geometry = {"rotate": 90 * quarters, "flip": flip, "crop": crop}
    planes = Planner(picture_settings({"preset": "none", "geometry": geometry})).plan(frame, 0)[0].planes
    for plane, given in zip(planes, frame.planes, strict=True):
        assert np.array_equal(plane, by_numpy(given, quarters, flip, crop))


def test_a_few_degrees_level_a_horizon_and_the_corners_stay_black_and_have_no_say():
    y, x = np.mgrid[-120:120, -160:160] + 0.5
    scene = np.uint8(np.where(y < -np.tan(np.radians(8)) * x, 170, 90))
    level = viewed(scene, "auto", rotate=8)
    assert np.ptp(np.argmax(level[60:180, 30:290] < 130, axis=0)) <= 1
    assert level[0, 0] == 0
    assert level[[80, 160], 160].tolist() == pytest.approx(
        viewed(scene, "auto")[[80, 160], 160].tolist(), abs=3
    )


def spot_in(image):
    rows, columns = np.nonzero(image > 200)
    return (columns.mean() + 0.5) / image.shape[1], (rows.mean() + 0.5) / image.shape[0]


def fisheye(spot_azimuth=0.0, spot_angle=45.0, centre=(330, 235), radius=260):
    """Its circle is off the middle, and cut off by the frame. It has a clock in its surround."""
    image = cv2.circle(np.zeros((480, 640), np.uint8), centre, radius, 110, -1)
    cv2.putText(image, "12:00:00", (2, 14), 0, 0.5, 150)
    distance, azimuth = radius * spot_angle / 90, np.radians(spot_azimuth)
    place = round(centre[0] + distance * np.sin(azimuth)), round(centre[1] - distance * np.cos(azimuth))
    return cv2.circle(image, place, 4, 255, -1)


def test_a_fisheyes_circle_is_found_also_in_the_dark_and_with_a_bite_out_of_it(photo):
    bitten = cv2.rectangle(fisheye(), (480, 150), (640, 300), 0, -1)
    for image in (fisheye(), fisheye() // 12, bitten):
        assert find_circle(frame_from_image(image)) == pytest.approx((330.5, 235.5, 260), abs=2)
    assert find_circle(frame_from_image(photo)) is None
    assert find_circle(frame_from_image(np.zeros((8, 8), np.uint8))) is None


@pytest.mark.parametrize(("azimuth", "angle"), [(0, 45), (100, 70), (250, 30)])
def test_a_fisheyes_view_faces_where_it_is_aimed_and_is_no_mirror_image(azimuth, angle):
    image = fisheye(azimuth, angle)
    aimed = viewed(image, fisheye="perspective", pan=azimuth, tilt=angle)
    assert spot_in(aimed) == pytest.approx((0.5, 0.5), abs=0.015)
    right, up = spot_in(viewed(image, fisheye="perspective", pan=azimuth - 10, tilt=angle - 10))
    assert (right > 0.52, up < 0.4) == (True, True)
    assert spot_in(viewed(image, fisheye="panorama", pan=azimuth - 90))[0] == pytest.approx(0.75, abs=0.005)


def test_a_circle_that_shows_only_later_is_taken_up():
    enhancer = Enhancer("none", geometry={"fisheye": "perspective", "tilt": 45})
    enhancer.process(np.zeros_like(image := fisheye()))
    assert spot_in([enhancer.process(image) for _ in range(100)][-1].image) == pytest.approx(
        (0.5, 0.5), abs=0.015
    )


def test_straighten_makes_a_bowed_line_straight_and_leaves_no_black():
    y, x = np.mgrid[-180:180, -320:320] + 0.5
    radius, focal = np.hypot(x, y), 367 / 0.92
    bowed = np.uint8(np.where(y * focal * np.tan(radius / focal) / radius < -130, 200, 60))

    def bow(image):
        return np.ptp(np.argmax(image < 130, axis=0))

    straight = viewed(bowed, straighten=0.5)
    assert (bow(bowed) > 20, bow(straight) <= 3, straight.min()) == (True, True, 60)


@pytest.mark.parametrize(
    "keys",
    [
        {"preset": "none", "tone": {"brightness": 40}, "colour": {"palette": "turbo"}},
        {"preset": "night", "geometry": {"rotate": 33, "crop": [0.1, 0, 1, 0.9]}, "resize": {"width": 200}},
        {"preset": "fog", "geometry": {"fisheye": "panorama"}, "detail": {"amount": 1}},
        {"preset": "inspection", "segment": {"foreground": "dark"}},
    ],
    ids=lambda keys: keys["preset"],
)
def test_nothing_of_what_lies_under_a_mask_reaches_the_result(photo, random, keys):
    def results(secret):
        enhancer, image = Enhancer(**keys, privacy={"masks": [WINDOW, WINDOW[::-1]]}), photo // 3
        for _ in range(4):
            image[60:210, 225:406] = secret()
            result = enhancer.process(image)
        return result

    one, other = results(lambda: 255), results(lambda: random.integers(256, size=(150, 181, 3)))
    assert np.array_equal(one.image, other.image)
    assert (one.measurements, np.array_equal(one.mask, other.mask)) == (other.measurements, True)
    assert 0.1 < (one.image.max(axis=2) == 0).mean() < 0.6


@pytest.mark.parametrize("keys", [{}, {"contrast": {"method": "equalize"}}, {"segment": {"method": "otsu"}}])
def test_a_mask_has_no_say_in_the_statistics(photo, keys):
    image = np.hstack([photo // 4, photo // 4])
    masked = Enhancer(**keys, privacy={"masks": [[[0.5, 0], [1, 0], [1, 1], [0.5, 1]]]}).process(image)
    plain = Enhancer(**keys).process(image)
    assert masked.measurements["level"] == pytest.approx(plain.measurements["level"], abs=0.5)
    assert masked.image[:, :440].mean() == pytest.approx(plain.image[:, :440].mean(), abs=3)


@pytest.mark.parametrize("preset", ["auto", "inspection", "thermal"])
def test_all_may_be_masked_and_a_crop_may_be_tiny(photo, preset):
    everything = {"masks": [[[0, 0], [1, 0], [1, 1], [0, 1]]]}
    assert not Enhancer(preset, privacy=everything).process(photo).image.any()
    assert viewed(photo[:99, :99], preset, crop=[0.997, 0, 1, 0.003]).shape == (1, 1, 3)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"geometry": {"crop": [0.5, 0, 0.5, 1]}}, "geometry.crop: .* left < right"),
        ({"geometry": {"crop": [0.5, 0.5, 0.5001, 1]}}, "as good as empty"),
        ({"geometry": {"crop": [0, 0, 640, 480]}}, "not in pixels"),
        ({"geometry": {"fisheye": "perspective", "fov": 200}}, "at most 150"),
        ({"geometry": {"fisheye": "panorama", "straighten": 0.2}}, "set only one"),
        ({"privacy": {"masks": [[[0, 0], [1, 1]]]}}, "privacy.masks: .* three or more points"),
    ],
)
def test_a_bad_view_is_refused_with_its_cause(keys, cause):
    with pytest.raises(SettingsError, match=cause):
        Enhancer(**keys)

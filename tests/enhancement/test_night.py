"""Whoever moves in the dark can be made out: on scenes that are made here."""

import cv2
import numpy as np
import pytest
import skimage.data

from streamer import Enhancer
from tests.support import needs
from tests.support.coded import Clip
from tools.benchmarks import material, night_quality, scores

SIZE = WIDTH, HEIGHT = 480, 270


def sized(image, size=SIZE):
    return cv2.resize(image, size, interpolation=cv2.INTER_AREA).astype(np.float32)


@pytest.fixture(scope="module")
def yard():
    return sized(material.read_video(needs.vtest(), 1, "bgr24")[0][1])


def walk(background, figure, speed, frames=45):
    scenes = [background.copy() for _ in range(frames)]
    for index, scene in enumerate(scenes):
        scene[60 : 60 + figure.shape[0], speed * index : speed * index + figure.shape[1]] = figure
    return scenes


@pytest.fixture(scope="module")
def passer_by():
    return sized(material.photos()["astronaut"][20:400, 80:330], (100, 150))


@pytest.mark.parametrize("speed", [2, 7])
def test_a_passer_by_is_clearer_than_under_plain_gain(yard, passer_by, speed):
    day = [np.uint8(scene) for scene in walk(yard, passer_by, speed)]
    (gained, _), (ours, still) = night_quality.kept_of_darkened(day, ("plain gain", "auto")).values()
    assert ours.likeness > gained.likeness
    assert ours.contrast > 0.5
    assert ours.colour > 0.4
    assert still > 0.82


@pytest.mark.parametrize("speed", [1, 4, 8])
def test_a_moving_plate_is_clearer_than_the_camera_saw_it(yard, speed):
    given, shown = night_quality.plate_likeness(yard, speed)
    assert given < 0.8
    assert shown > 0.88


def test_a_wall_does_not_show_through_a_plain_coat():
    stripes = np.sign(np.sin(np.arange(WIDTH, dtype=np.float32) * 0.6))
    wall = np.tile((13 + 1.5 * stripes)[:, None], (HEIGHT, 1, 3))
    shown = Clip(walk(wall, np.full((150, 100, 3), 12), 5), noise=2, bits_a_pixel=1).enhanced()[-1]

    def strength(rows, columns):
        return material.grey(shown)[rows, columns].mean(axis=0) @ (stripes[columns] - stripes[columns].mean())

    # The coat's front has covered these columns for only four frames.
    assert abs(strength(np.s_[70:200], np.s_[298:318])) < 0.15 * strength(np.s_[220:], np.s_[298:318])


@pytest.mark.parametrize("is_shaken", [False, True], ids=["a pan", "a shaking camera"])
def test_noise_is_averaged_while_the_camera_moves(random, is_shaken):
    ground = cv2.GaussianBlur(skimage.data.gravel(), (0, 0), 1) * 0.15
    corners = random.integers(0, 12, (30, 2)) if is_shaken else np.arange(30)[:, None] * (2, 5)
    scenes = [np.uint8(ground[top : top + 200, left : left + 300]) for top, left in corners]
    enhancer, given = Enhancer(), [material.noisy(scene, 3, random) for scene in scenes]
    in_video = [enhancer.process(image).image for image in given][-1]

    def error(image):
        return 1 - np.corrcoef(image.ravel(), scenes[-1].ravel())[0, 1]

    assert error(in_video) < 0.6 * error(Enhancer().process(given[-1]).image)


def test_black_stays_black_and_the_range_is_used(yard):
    scene = yard * 0.08 + 5
    scene[200:, :60] = 5
    shown = material.grey(Clip([scene] * 10, bits_a_pixel=0.2).enhanced()[-1])
    assert shown[210:, :50].mean() < 25
    assert np.percentile(shown, 99) > 180


def test_a_dark_figure_is_lifted_though_a_corner_is_lit(yard, passer_by):
    scene, figure = walk(yard, passer_by, 5)[-1] * 0.08, np.s_[60:210, 220:320]
    with_light = scene.copy()
    with_light[:70, :120] = 130 + yard[:70, :120] / 2
    alone, beside = (Clip([each] * 6, bits_a_pixel=0.2).enhanced()[-1] for each in (scene, with_light))
    assert beside[figure].std() > 0.8 * alone[figure].std()


def test_a_person_in_open_shade_is_lifted(yard, passer_by):
    scene = 20 + walk(yard, passer_by, 5)[-1] * 0.25
    scene[:60] = 225
    scene[:, :120] = 200 + yard[:, :120] * 0.2
    given, figure = np.uint8(scene), np.s_[70:210, 220:320]
    assert scores.contrast(given[figure], Enhancer().process(given).image[figure]) > 1.9


def test_colour_does_not_pump_as_somebody_passes(yard):
    purple, coat = np.float32([4, 0, 3]), np.full((200, 160, 3), (7, 2, 2), np.float32)
    shown = Clip([scene + purple for scene in walk(yard * 0.06, coat, 7)], bits_a_pixel=0.3).enhanced()
    chroma = [cv2.mean(cv2.cvtColor(image[:50], cv2.COLOR_BGR2YCrCb))[1:3] for image in shown[5:]]
    assert np.ptp(chroma, axis=0).max() < 1.5


def test_colour_does_not_pump_as_the_white_balance_hunts(yard):
    scenes = [yard * 0.08 + 3 + np.float32([3, 0, 1]) * (15 <= index < 35) for index in range(50)]
    clip = Clip(scenes, noise=1.5, bits_a_pixel=1)
    given, shown = (
        np.ptp([cv2.mean(cv2.cvtColor(image, cv2.COLOR_BGR2YCrCb))[2] for image in images[5:]])
        for images in (clip.images, clip.enhanced())
    )
    assert shown < 2 * given  # the gain is about 12


@pytest.mark.parametrize("tint", [(2, -1.2, 1.6), (-1, 0.6, -0.8)], ids=["purple", "green"])
def test_a_grey_scene_stays_grey_whatever_the_tint_of_black(yard, tint):
    scene = material.grey(yard)[..., None] * 0.08 + 4 + np.float32(tint)
    clip = Clip([scene] * 30, noise=1.5, bits_a_pixel=0.5)
    given = clip.images[-1]
    assert scores.shadow_colour(given, cv2.convertScaleAbs(given, alpha=10)) > 8
    assert scores.shadow_colour(given, clip.enhanced()[-1]) < 4


def test_a_sodium_lamp_clips_no_channel(yard):
    given = np.uint8(material.grey(yard)[..., None] * np.float32([0.01, 0.12, 0.3]))
    red = Enhancer().process(given).image[..., 2]
    assert (red >= 253).mean() < 0.001
    assert np.corrcoef(red.ravel(), given[..., 2].ravel())[0, 1] > 0.9


def fisheye():
    return cv2.circle(np.ones((HEIGHT, WIDTH), np.uint8), (WIDTH // 2, HEIGHT // 2), 160, 0, cv2.FILLED) > 0


@pytest.mark.parametrize(
    "masked",
    [fisheye(), np.s_[30:200, 40:250], np.s_[:, :150]],
    ids=["a fisheye", "a privacy box", "one bar"],
)
@pytest.mark.parametrize("light", [1, 0.2], ids=["day", "dusk"])
def test_black_that_is_no_shadow_has_no_say_and_stays_black(yard, masked, light):
    scene, black = 15 + yard * 0.9 * light, np.zeros((HEIGHT, WIDTH), np.uint8)
    black[masked] = 1
    inside, outside = cv2.erode(black, np.ones((9, 9))) > 0, cv2.dilate(black, np.ones((9, 9))) == 0
    whole, shown = (
        Clip([each] * 4, noise=0, bits_a_pixel=0.5).enhanced()[-1]
        for each in (scene, scene * (1 - black[..., None]))
    )
    assert shown[inside].mean() < 1
    assert shown[outside].mean() == pytest.approx(whole[outside].mean(), abs=2 if light == 1 else 12)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("preset", ["auto", "night", "backlight", "fog"])
def test_a_pale_picture_that_is_mostly_black_is_enhanced(yard, preset):
    given = np.uint8(190 + yard * 0.15)
    given[:, :255] = 0
    shown = Enhancer(preset, statistics={"bars": False}).process(given).image
    assert not shown[:, :250].any()
    assert shown[:, 260:].mean() > 100


def test_a_sunny_road_is_no_fog(random):
    road = np.uint8(cv2.GaussianBlur(random.normal(140, 8, (HEIGHT, WIDTH)), (0, 0), 1))
    for x, y in np.ndindex(8, 4):  # stones and posts, with their hard shadows
        cv2.circle(road, (20 + 62 * x, 30 + 70 * y), 4, 25, cv2.FILLED)
    result = Enhancer().process(road)
    assert result.measurements["scene"] == "day"
    assert scores.change(road, result.image) < 2


def foggy(scene, airlight):
    transmission = np.linspace(0.0, 0.7, HEIGHT, dtype=np.float32)[:, None, None] ** 1.5
    return scene * transmission * airlight / 255 + airlight * (1 - transmission)


@pytest.mark.parametrize("airlight", [120, 220], ids=["dull", "bright"])
def test_fog_is_cleared_under_a_white_clock_and_the_foreground_kept(yard, airlight):
    given = np.uint8(foggy(yard, airlight))
    cv2.putText(given, "2026-12-29 06:50", (8, 18), 0, 0.5, (255, 255, 255), 1)
    shown = Enhancer().process(given).image
    assert scores.far_contrast(given[30:], shown[30:]) > 1.3
    assert scores.shadow_level(given, shown) > 0.75 * scores.shadow_level(given, given)


def test_clearing_fog_brings_out_no_coloured_blocks_in_the_sky(yard, random):
    scene, sky = foggy(yard, 200), np.s_[:48]
    scene[sky] += np.kron(random.integers(-2, 3, (3, WIDTH // 16, 3)), np.ones((16, 16, 1)))
    given = np.uint8(scene)
    before, after = (
        cv2.cvtColor(image[sky], cv2.COLOR_BGR2YCrCb)[..., 1:].std()
        for image in (given, Enhancer().process(given).image)
    )
    assert after < 1.2 * before


@pytest.mark.parametrize("brightness", [30, 70])
def test_brightness_blends_a_dark_picture_toward_white_and_amplifies_no_colour(yard, brightness):
    dark = np.uint8(0.08 * yard + (3, 0, 3))
    shown = Enhancer("none", tone={"brightness": brightness}).process(dark).image
    assert np.abs(shown - (dark + brightness / 100 * (255 - dark))).max() < 3

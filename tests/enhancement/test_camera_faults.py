"""What goes wrong on what cameras send, on scenes that are made here and passed through H.264."""

import cv2
import numpy as np
import pytest
import skimage.data

from streamer import Enhancer
from tests.support import needs
from tests.support.coded import Clip
from tools.benchmarks import material, scores

SIZE = WIDTH, HEIGHT = 640, 360


def sized(image):
    return cv2.resize(image, SIZE, interpolation=cv2.INTER_AREA).astype(np.float32)


def levels(image):
    return material.grey(image).astype(np.float32)


def last(clip, *arguments, **settings):
    return clip.images[-1], clip.enhanced(*arguments, **settings)[-1]


@pytest.fixture(scope="module")
def yard():
    return sized(material.read_video(needs.vtest(), 1, "bgr24")[0][1])


@pytest.fixture(scope="module")
def dark_yard(yard):
    """Mean level 4, and the chroma of its black one code toward purple."""
    return yard * 0.03 + np.float32([2.0, -1.2, 1.6]) + 1.2


@pytest.mark.parametrize("preset", ["auto", "night"])
def test_a_nearly_black_picture_is_lifted_and_stays_neutral(dark_yard, preset):
    clip = Clip([dark_yard] * 12)
    given, shown = last(clip, preset)
    assert scores.shadow_colour(given, cv2.convertScaleAbs(given, alpha=10)) > 12
    assert scores.shadow_colour(given, shown) < 3
    assert scores.mean_level(given, shown) > 32
    assert clip.measurements[-1]["scene"] == "night"


@pytest.mark.parametrize("scale", [1, 2], ids=["small", "large"])
def test_gain_shows_no_contours_where_a_codec_left_steps(scale):
    clip = Clip(
        [np.tile(np.linspace(1, 9, scale * WIDTH, dtype=np.float32)[:, None], (scale * HEIGHT, 1, 3))] * 8
    )
    plain, shown = (levels(clip.enhanced(denoise={"method": method})[-1]) for method in ("none", "auto"))
    assert np.ptp(shown.mean(axis=0)) > 0.9 * np.ptp(plain.mean(axis=0)) > 25
    assert np.abs(np.diff(shown)).max() <= 0.4 * np.abs(np.diff(plain)).max()


@pytest.mark.parametrize("preset", ["auto", "night"])
def test_a_face_that_comes_into_the_light_can_be_read(dark_yard, preset):
    face, place = material.photos()["astronaut"][60:180, 170:280] * np.float32(0.7), np.s_[100:220, 300:410]
    with_face = dark_yard.copy()
    with_face[place] = face
    given, shown = (each[place] for each in last(Clip([dark_yard] * 20 + [with_face] * 12), preset))
    assert scores.burnt(given, shown) == 0
    assert scores.lit_detail(given, shown) > 0.7


@pytest.mark.parametrize("preset", ["auto", "night"])
def test_lamps_do_not_swell(yard, preset):
    lamps = np.zeros((HEIGHT, WIDTH), np.float32)
    lamps[60, 100] = lamps[90, 330] = lamps[50, 540] = 1
    glow = sum(strength * cv2.GaussianBlur(lamps, (0, 0), sigma) for sigma, strength in ((5, 6e4), (20, 2e5)))
    given, shown = last(Clip([yard * 0.13 + glow[..., None]] * 6), preset)
    assert scores.burnt(given, shown) < 0.1
    assert scores.lit_detail(given, shown) > 0.7
    assert scores.shadow_level(given, shown) > 35


def backlit(yard, left):
    """A dark figure before a bright window, in a dark room."""
    scene = yard * 0.15
    scene[40:300, 200:560] = 110 + yard[40:300, 200:560] * 0.55
    scene[120:, left : left + 90] = sized(material.photos()["chelsea"])[120:, 200:290] * 0.15
    return scene


@pytest.mark.parametrize("preset", ["auto", "backlight"])
def test_a_backlit_figure_is_lifted_and_the_window_left(yard, preset):
    clip = Clip([backlit(yard, 330)] * 6, bits_a_pixel=0.1)
    given, shown = last(clip, preset)
    assert levels(shown)[140:290, 340:410].mean() > 2.5 * levels(given)[140:290, 340:410].mean()
    assert scores.shadow_level(given, shown) > 42
    assert scores.shadow_shapes(given, shown) > 1.9
    assert scores.burnt(given, shown) < 0.1
    assert scores.lit_detail(given, shown) > 0.75
    assert clip.measurements[-1]["scene"] == "backlight"


def test_a_small_figure_before_a_bright_sky_is_lifted(yard):
    scene, figure = 170 + yard * 0.3, np.s_[110:, 250:390]
    scene[figure] = sized(material.photos()["chelsea"])[figure] * 0.15
    given, shown = last(Clip([scene] * 4, bits_a_pixel=0.1))
    assert levels(shown)[figure].mean() > 2 * levels(given)[figure].mean()
    assert scores.burnt(given, shown) < 0.1


def test_shadows_are_lifted_by_as_much_as_is_asked(yard):
    image = backlit(yard, 330).astype(np.uint8)
    shown = [Enhancer("none", tone={"shadows": amount}).process(image).image for amount in (0, 0.3, 0.6, 1)]
    assert np.array_equal(shown[0], image)
    assert (np.diff([scores.shadow_level(image, each) for each in shown]) > 6).all()


def test_no_halo_stands_round_a_figure_or_trails_it(yard):
    scenes = [np.full_like(yard, 190) for _ in range(50)]
    for index, scene in enumerate(scenes):
        scene[220:] = yard[220:] * 0.12
        scene[60:, 8 * index : 8 * index + 120] = yard[60:, :120] * 0.12
    shown = levels(Clip(scenes, bits_a_pixel=0.1).enhanced()[-1])
    assert shown[240:].mean() > 40
    assert np.ptp(cv2.blur(shown, (9, 9))[80:200, np.r_[10:376, 528:630]]) <= 4


def foggy(yard):
    """Fog with a tint, which thickens toward the top, where the ground is further away."""
    transmission = np.linspace(0.12, 0.6, HEIGHT, dtype=np.float32)[:, None, None]
    return yard * transmission + np.float32([205, 190, 180]) * (1 - transmission)


@pytest.mark.parametrize(
    "black",
    [np.s_[:0], np.s_[8:34, 8:250], np.s_[np.r_[:40, -40:0]], np.s_[200:, :150]],
    ids=["nothing", "a clock", "bars", "a thing close by"],
)
def test_fog_is_cleared_whatever_is_black_in_it(yard, black):
    scene, far = foggy(yard), np.s_[50:150, 260:]
    scene[black] = 0
    clip = Clip([scene] * 6, bits_a_pixel=0.1)
    given, shown = last(clip)
    assert scores.far_contrast(given[far], shown[far]) > 1.9
    assert clip.measurements[-1]["scene"] == "fog"


def test_the_fog_preset_comes_near_the_clear_scene(yard):
    given, shown = last(Clip([foggy(yard)] * 6, bits_a_pixel=0.1), "fog")
    clear = yard.astype(np.uint8)
    assert cv2.PSNR(clear, shown) > cv2.PSNR(clear, given) + 3


@pytest.mark.parametrize("name", ["grass", "gravel"])
def test_leaves_and_gravel_are_not_noise(name):
    texture = np.tile(getattr(skimage.data, name)()[::2, ::2], (2, 3))[:HEIGHT, :WIDTH, None] * np.float32(
        [0.7, 1, 0.9]
    )
    clip = Clip([texture] * 10, bits_a_pixel=0.3)
    for given, shown in (last(clip), (clip.images[0], Enhancer().process(clip.images[0]).image)):
        assert scores.texture(given, shown) >= 0.97
        assert scores.change(given, shown) < 4
    assert clip.measurements[-1]["scene"] == "day"


@pytest.fixture(scope="module")
def infrared(yard):
    return Clip([np.dstack([levels(yard) * 0.4 + 15] * 3)] * 64, noise=4, key_frames=12)


@pytest.mark.parametrize("preset", ["auto", "night"])
def test_key_frames_do_not_pulse(infrared, preset):
    shown = infrared.enhanced(preset)
    assert scores.pulse(shown) < 0.8 * scores.pulse(infrared.images)
    assert scores.contrast(infrared.images[-1], shown[-1]) > 1


@pytest.mark.parametrize("preset", ["auto", "night"])
def test_infrared_stays_grey(infrared, preset):
    assert np.ptp(infrared.enhanced(preset, colour={"white_balance": 1})[-1], axis=2).max() <= 1
    assert infrared.measurements[-1]["scene"] == "night"


def test_a_spot_of_colour_in_infrared_does_not_bring_the_noise_back(yard, random):
    enhancer, scene, shown = Enhancer("night"), (levels(yard) * 0.3 + 15).astype(np.uint8), []
    for index in range(120):
        image = np.dstack([material.noisy(scene, 4, random)] * 3)
        if 40 <= index < 80:
            image[:40, :100, 2] += 12
        shown.append(enhancer.process(image, index / 25).image[200:, :, 1].astype(np.float32))
    changes = np.abs(np.diff(shown[30:], axis=0)).mean(axis=(1, 2))
    assert changes.max() < 1.5 * np.median(changes)


@pytest.mark.parametrize("contrast", [4, 30])
def test_what_moves_leaves_no_ghost(yard, contrast):
    scenes = [yard * 0.08 for _ in range(45)]
    for index, scene in enumerate(scenes[15:]):
        scene[150:250, 16 * index : 16 * index + 64] += contrast
    clip = Clip(scenes, bits_a_pixel=0.1)
    place = np.s_[160:240, 330:360]  # it is there in frame 34, and gone from frame 38

    def ghost(images):
        before, there, after = (levels(images[index])[place].mean() for index in (28, 34, 40))
        return (after - before) / (there - before)

    assert abs(ghost(clip.enhanced("night"))) < abs(ghost(clip.images)) + 0.05


def test_a_slow_pan_does_not_smear_faint_texture():
    grass = np.dstack([cv2.resize(skimage.data.grass(), (WIDTH + 40, HEIGHT)) * np.float32(0.15)] * 3)
    clip = Clip([grass[:, index : index + WIDTH] for index in range(30)], bits_a_pixel=0.3)
    first, *_, final = (np.abs(np.diff(levels(each))).mean() for each in clip.enhanced("night"))
    assert final > 0.9 * first


@pytest.mark.parametrize(
    "cast", [(0.7, 1, 1.15), (1.2, 1, 0.8), (0.85, 1.1, 0.85)], ids=["warm", "cold", "green"]
)
def test_white_balance_takes_a_cast_away(cast):
    scene = sized(material.photos()["motorcycle"])
    scene = 0.8 * (scene + levels(scene)[..., None] - scene.mean(axis=(0, 1)) + levels(scene).mean()) / 2
    clip = Clip([scene * np.float32(cast)] * 3, bits_a_pixel=0.1)
    none, half, full = (
        np.ptp(clip.enhanced("none", colour={"white_balance": amount})[-1].mean(axis=(0, 1)))
        for amount in (0, 0.5, 1)
    )
    assert full < 0.2 * none
    assert half == pytest.approx(none / 2, rel=0.25)


def test_a_still_gets_the_effect_that_video_settles_on(dark_yard):
    given, enhancer = Clip([dark_yard] * 12).images[-1], Enhancer()
    still, *_, settled = (enhancer.process(given, index / 25).image for index in range(100))
    assert scores.change(settled, still) < 3


def test_a_noisy_clip_and_its_last_frame_alone_differ_by_less_than_a_level_before_gain(dark_yard):
    clip = Clip([dark_yard] * 40)
    given, settled = last(clip)
    assert scores.change(settled, Enhancer().process(given).image) < clip.measurements[-1]["gain"]


def test_bare_asphalt_is_not_taken_for_fog(random):
    ground = np.linspace(125, 100, HEIGHT)[:, None] + cv2.GaussianBlur(
        random.normal(0, 6, (HEIGHT, WIDTH)), (0, 0), 1
    )
    for x, y in random.integers((WIDTH, HEIGHT), size=(30, 2)).tolist():
        cv2.circle(ground, (x, y), 8, (ground[y, x] + 16,), cv2.FILLED)  # stains
    cv2.line(ground, (20, 0), (50, 45), (225,), 4)
    clip = Clip([np.dstack([ground.astype(np.float32)] * 3)] * 8)
    given, shown = last(clip, "auto")
    assert scores.change(given, shown) < 2
    assert scores.texture(*last(clip, "fog")) > 1.5

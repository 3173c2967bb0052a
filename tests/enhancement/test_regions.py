import numpy as np
import pytest

from streamer import Enhancer
from tools.benchmarks.material import noisy
from tools.benchmarks.picture_quality import distance


@pytest.mark.parametrize("method", ["stretch", "equalize", "clahe", "auto"])
@pytest.mark.parametrize("statistics", [{"ignore": [(0, 0, 0.5, 0.2)]}, {"region": (0, 0.2, 1, 1)}])
def test_what_is_left_out_has_no_say(grey, method, statistics):
    dim = grey // 3 + 20
    with_clock = dim.copy()
    with_clock[:58, :220:2] = 255

    def change(**settings):
        chosen = {"contrast": {"method": method}, "tone": {"auto_exposure": True}, **settings}
        return distance(
            *(Enhancer("none", **chosen).process(image).image[60:] for image in (dim, with_clock))
        )

    assert change(statistics=statistics) == 0
    assert change() > 3


@pytest.mark.parametrize(
    "margins", [((45, 45), (0, 0)), ((0, 0), (101, 101))], ids=["letterbox", "pillarbox"]
)
@pytest.mark.parametrize(
    "settings",
    [
        {"preset": "night"},
        {"preset": "fog"},
        {"tone": {"brightness": 40}, "colour": {"space": "yxy"}},
        {"colour": {"palette": "turbo"}},
    ],
)
def test_bars_stay_black_and_skew_nothing(photo, margins, settings):
    picture = photo // 4 + 10
    inside = np.pad(np.ones(picture.shape[:2], bool), margins)
    result = Enhancer(**settings, segment={"method": "otsu", "foreground": "dark"}).process(
        np.pad(picture, (*margins, (0, 0)))
    )
    assert not result.image[~inside].any()
    assert not result.mask[~inside].any()
    assert result.image[inside].mean() == pytest.approx(
        Enhancer(**settings).process(picture).image.mean(), abs=3
    )


def test_a_black_sky_is_no_bar(grey, random):
    image = grey // 6
    image[:80] = noisy(np.ones((80, grey.shape[1]), np.uint8), 1, random)
    assert Enhancer("none", tone={"brightness": 20}).process(image).image[:80].min() >= 51

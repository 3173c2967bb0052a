"""Planning the colour: what to take away as a cast, and what not to believe in the dark."""

import cv2
import numpy as np

from streamer.enhancement.prepare import Prepared
from streamer.enhancement.scene import Scene
from streamer.enhancement.settings import Colour
from streamer.enhancement.smoothing import Smoother
from streamer.enhancement.thumbnail import Thumbnail
from streamer.enhancement.veil_map import veil_gain
from streamer.kernels.curves import ramp
from streamer.kernels.jit import Array
from streamer.kernels.recolour import Colouring

_VEIL_TINT_REMOVED = 0.9
# As a power of the veil's gain, by its evenness. Over plain sky and road, all of it would bring out blotches.
_VEIL_COLOUR_RESTORED = 0.5, 1.0
_TELLING_GAIN = (
    1.5,
    3.0,
)  # in the shadows: from where false colour starts to show, to where it is fully guarded
_GAIN_WITHHELD = 0.27  # from chroma, since the straight toe of a camera's curve leaves shadows too saturated
_NEAR_BLACK = 24 / 255, 8 / 255  # the shadows' level, at which their tint starts to be doubted, and fully is
_MOST_BLACK_TINT = 1.0, 2.0  # codes, for a sensor's own bias and for a picture that a codec has flattened
_GREY_BELOW = 8 / 255  # in a flattened picture
_GREY_SPREAD = 0.12  # chroma for each unit of level: colours further than this from the cast hardly count
# How much of each correction moves the picture by about a level.
_LEVEL_STEPS = np.array([0.01, 2e-3, 2e-3, 1e-4, 1e-4, 1e-4, 1e-3, 0.02, 0.01])


def plan_colouring(
    scene: Scene | None, prepared: Prepared, settings: Colour, smoother: Smoother
) -> Colouring:
    if scene is None:
        return Colouring(settings.saturation)
    wanted = smoother.now_and_then("colouring", lambda: _corrections(scene, prepared, settings))
    return Colouring(settings.saturation, *smoother.steady("colouring", wanted, _LEVEL_STEPS).tolist())


def _corrections(scene: Scene, prepared: Prepared, settings: Colour) -> Array:
    """The fields of a `Colouring` that follow the saturation."""
    thumbnail, flatness = scene.thumbnail, prepared.flatness
    cast = _VEIL_TINT_REMOVED * scene.dehazing * scene.veil.tint
    if settings.white_balance:
        cast = cast + settings.white_balance * (_cast(thumbnail) - cast)
    lifted = ramp(float(scene.slopes[:20].max()), *_TELLING_GAIN)
    most_tint = prepared.code * float(np.interp(flatness, (0, 1), _MOST_BLACK_TINT))
    black = lifted * _black_tint(thumbnail, cast, most_tint)
    dead_zone = prepared.code * max(flatness * lifted, flatness * scene.dehazing / 2, thumbnail.is_infrared)
    restored = float(np.interp(scene.veil.evenness, (0, 1), _VEIL_COLOUR_RESTORED))
    gain = 1 + scene.dehazing * (veil_gain(scene.veil) ** restored - 1)
    gain_by_level = (gain - 1) / max(thumbnail.mean(thumbnail.levels), 0.05)
    return np.array(
        [
            lifted * _GAIN_WITHHELD,
            *cast,
            *black,
            dead_zone,
            lifted * flatness * _GREY_BELOW,
            gain_by_level,
            gain,
        ]
    )


def _cast(thumbnail: Thumbnail) -> Array:
    """The colour of the light, as chroma for each unit of level.

    It starts from the mean of what is bright, and moves toward the commonest colour near that, so a red wall
    does not pass for red light.
    """
    levels = thumbnail.levels
    tints = thumbnail.chroma / np.maximum(levels, 0.02)
    bright = weights = thumbnail.weights * levels**2 * ramp(levels, 1.0, 0.94) + 1e-9
    for _ in range(4):
        cast = (tints * weights).sum(axis=(1, 2)) / weights.sum()
        weights = bright / (1 + (cv2.magnitude(*(tints - cast[:, None, None])) / _GREY_SPREAD) ** 4)
    return np.asarray(cast)


def _black_tint(thumbnail: Thumbnail, cast: Array, most: float) -> Array:
    """The chroma that nearly black cells have in common. No light is there to give it, so the camera did."""
    darkest = (thumbnail.weights > 0) & (thumbnail.levels <= thumbnail.ranked(thumbnail.levels)[25] + 1e-6)
    level = float(thumbnail.levels[darkest].mean())
    tint = thumbnail.chroma[:, darkest].mean(axis=1) - cast * level
    return np.asarray(tint * min(most / max(float(np.hypot(*tint)), 1e-9), 1) * ramp(level, *_NEAR_BLACK))

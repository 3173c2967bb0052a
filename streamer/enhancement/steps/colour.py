"""The colour step: how chroma follows the brightness, what is a cast, and what is false in the dark."""

from typing import Literal

import cv2
import numpy as np
from msgspec.structs import replace
from pydantic import Field

from streamer.enhancement.levels import Curves
from streamer.enhancement.prepared import NoiseLevel, Prepared
from streamer.enhancement.smoothing import Smoother
from streamer.enhancement.step import Canvas, Needs, StepPlan
from streamer.enhancement.steps.tone.light_map import black_level
from streamer.enhancement.steps.tone.scene import Scene
from streamer.enhancement.steps.tone.step import Toned
from streamer.enhancement.steps.tone.thumbnail import Thumbnail
from streamer.enhancement.steps.tone.veil_map import veil_gain
from streamer.kernels.curves import ramp
from streamer.kernels.jit import Array
from streamer.kernels.recolour import PLAIN_COLOUR, Colouring
from streamer.media.convert import convert, with_luma
from streamer.media.frame import Format, Frame
from streamer.validation import Fraction, Section

_VEIL_TINT_REMOVED = 0.9  # the rest keeps fog from turning the opposite colour where it is misjudged
# As a power of the veil's gain, by its evenness. Over plain sky and road, all of it would bring out blotches.
_VEIL_COLOUR_RESTORED = 0.5, 1.0
_SHADOW_KNOTS = 20  # the knots below level 24, where a camera's colour is least to be trusted
_TELLING_GAIN = 1.5, 3.0  # there: from where false colour starts to show, to where it is fully guarded
_GAIN_WITHHELD = 0.24  # from chroma, since the straight toe of a camera's curve leaves shadows too saturated
_ROUNDING = 0.2  # codes, after denoising
_VEILED_ROUNDING = 4.0, 1.0  # by the veil's evenness, since it is in the sky that a codec's blocks show
_NEAR_BLACK = 32 / 255, 12 / 255  # the level at which a cell starts to show the tint of black, and fully does
_TINT_PERCENTILE = 75  # a high one, since the tint is taken away only as far as grey
_MAX_PURPLE, _MAX_GREEN = 3 / 255, 0.7 / 255
_PURPLE = 3  # lies between pure red, whose Cb is −1/3 of its Cr, and a blue with 3 times its Cr
_GREY_BELOW = 5 / 255  # in a flattened picture
_GREY_SPREAD = 0.12  # chroma for each unit of level: colours further than this from the cast hardly count
_MIN_LEVEL, _MIN_MEAN = 0.02, 0.05  # of a cell and of the picture: nothing is divided by less
_UNCLIPPED = 1.0, 0.94  # nearer to white, a cell has lost the colour of the light
# How much of each correction moves the picture by about a level.
_LEVEL_STEPS = Colouring(0.0, 3e-4, 0.01, 2e-3, 2e-3, 1e-4, 1e-4, 1e-4, 1e-3, 0.02, 0.01)


class Colour(Section):
    space: Literal["luma", "yxy"] = "luma"
    """Chooses how colour follows brightness. `luma` scales the chroma with the gain. `yxy` keeps the CIE
    chromaticity exactly, and is much slower.
    """
    saturation: float = Field(1.0, ge=0, le=4)
    """For `luma`: 0 makes the picture grey, and values above 1 make it more colourful."""
    white_balance: Fraction = 0.0
    """For `luma`: this share of a colour cast is taken away."""
    palette: Literal["none", "black_hot", "inferno", "magma", "hot", "turbo", "viridis"] = "none"
    """Shows the enhanced brightness in false colour, as a thermal camera does."""

    @property
    def needs(self) -> Needs:
        needs = Needs.LUMA if self.saturation != 1 or self.white_balance else Needs.NOTHING
        needs |= Needs.NOTHING if self.palette == "none" else Needs.LUMA | Needs.FULL_RANGE
        return needs | Needs.EVERY_FRAME if self.space == "yxy" else needs

    @property
    def needs_scene(self) -> bool:
        return self.white_balance > 0


def in_colour_space(frame: Frame, settings: Colour) -> Frame:
    """For `yxy`, the frame as CIE Y, x and y, of which later steps change only Y."""
    if settings.space != "yxy" or frame.format.is_grey or frame.format.matrix == "rgb":
        return frame
    return convert(frame, depth=16, chroma="444", full_range=True, matrix="yxy")


class ColourPlan(StepPlan, frozen=True):
    colouring: Colouring
    deep: bool  # whether a later step works on the colour, and so wants it at 16 bits

    def render(self, canvas: Canvas) -> None:
        target = replace(canvas.source.format, depth=16) if self.deep else canvas.output
        canvas.frame = with_luma(canvas.source, canvas.levels.coded_for(target), target, self.colouring)

    def after(self, earlier: "ColourPlan", share: float) -> "ColourPlan":
        pairs = zip(earlier.colouring, self.colouring, strict=True)
        return ColourPlan(Colouring(*(old + share * (new - old) for old, new in pairs)), self.deep)

    def at_rest(self, source: Format) -> "ColourPlan":
        return ColourPlan(PLAIN_COLOUR, self.deep)


def plan_colour(
    settings: Colour, prepared: Prepared, toned: Toned, curves: Curves, deep: bool, smoother: Smoother
) -> ColourPlan | None:
    """Chroma is scaled with the brightness before any sharpening, or edges would get fringes."""
    format, colouring = prepared.frame.format, Colouring(settings.saturation)
    if format.is_grey or format.matrix in ("rgb", "yxy") or (settings.palette != "none" and not deep):
        return None
    if scene := toned.scene:
        wanted = smoother.now_and_then("colouring", lambda: _colouring(scene, prepared.noise, settings))
        colouring = Colouring(
            *smoother.steady("colouring", np.array(wanted), np.array(_LEVEL_STEPS)).tolist()
        )
    if curves.tone is None:
        return None if colouring == PLAIN_COLOUR else ColourPlan(colouring, deep)
    return ColourPlan(colouring._replace(raised=curves.level_of(format.black)), deep)


def _colouring(scene: Scene, noise: NoiseLevel, settings: Colour) -> Colouring:
    thumbnail, flatness = scene.thumbnail, noise.flatness
    cast = _VEIL_TINT_REMOVED * scene.dehazing * scene.veil.tint
    if settings.white_balance:
        cast = cast + settings.white_balance * (_cast(thumbnail) - cast)
    lifted = ramp(float(scene.slopes[:_SHADOW_KNOTS].max()), *_TELLING_GAIN)
    black = lifted * _black_tint(thumbnail, cast) if lifted else np.zeros(2)
    restored = float(np.interp(scene.veil.evenness, (0, 1), _VEIL_COLOUR_RESTORED))
    veiled_rounding = float(np.interp(scene.veil.evenness, (0, 1), _VEILED_ROUNDING))
    gain = 1 + scene.dehazing * (veil_gain(scene.veil) ** restored - 1)
    return Colouring(
        saturation=settings.saturation,
        black=lifted * black_level(thumbnail.ranked(thumbnail.levels)),
        withheld=lifted * _GAIN_WITHHELD,
        cast_u=cast[0],
        cast_v=cast[1],
        black_u=black[0],
        black_v=black[1],
        rounding=noise.code * max(_ROUNDING * lifted, veiled_rounding * scene.dehazing),
        grey_below=lifted * flatness * _GREY_BELOW,
        veil_gain=(gain - 1) / max(thumbnail.mean(thumbnail.levels), _MIN_MEAN),
        max_veil_gain=gain,
    )


def _cast(thumbnail: Thumbnail) -> Array:
    """The colour of the light, as chroma for each unit of level.

    It starts from the mean of what is bright, and moves toward the commonest colour near that, so a red wall
    does not pass for red light.
    """
    levels = thumbnail.levels
    tints = thumbnail.chroma / np.maximum(levels, _MIN_LEVEL)
    bright = weights = thumbnail.weights * levels**2 * ramp(levels, *_UNCLIPPED) + 1e-9
    for _ in range(4):
        cast = (tints * weights).sum(axis=(1, 2)) / weights.sum()
        weights = bright / (1 + (cv2.magnitude(*(tints - cast[:, None, None])) / _GREY_SPREAD) ** 4)
    return np.asarray(cast)


def _black_tint(thumbnail: Thumbnail, cast: Array) -> Array:
    """The purple or the faint green that nearly black cells have in common.

    A camera amplifies red and blue more than green, and with them what its sensor adds to black. A converter
    that rounds down leaves green. Any other colour in the dark is real, such as a lawn's or a blue coat's.
    """
    levels = thumbnail.levels
    blue, red = (thumbnail.chroma - cast[:, None, None] * levels) * ramp(levels, *_NEAR_BLACK)
    green = np.clip([thumbnail.ranked(each)[50] for each in (blue, red)], -_MAX_GREEN, 0)
    red = red + _PURPLE * np.minimum(blue, 0)
    tint = [thumbnail.ranked(each)[_TINT_PERCENTILE] for each in (np.minimum(blue, _PURPLE * red), red)]
    return np.asarray(np.clip(tint, 0, _MAX_PURPLE) + green)

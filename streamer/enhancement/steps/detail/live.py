"""Detail enhancement at video rate.

Scale and shift are solved on a few points of each frame. A shift kept by place would trail behind whatever
moves, so it is kept by place and level: as a curve for each tile, which follows edges at any size and is
steadied as CLAHE's are. L0 smoothing is slow and snaps from frame to frame, so Lee's filter gives the base.
"""

import math
from functools import partial

import cv2
import numpy as np
from msgspec.structs import replace

from streamer.enhancement.levels import Curves, Levels, apply_curves, fine_levels, through_tiles
from streamer.enhancement.smoothing import Smoother
from streamer.enhancement.step import Canvas, StepPlan
from streamer.enhancement.steps.detail.base_layer import gradient_size
from streamer.enhancement.steps.detail.faithful import planes_of
from streamer.enhancement.steps.tone.curve_grid import rising
from streamer.kernels.boost import boost
from streamer.kernels.histogram import subsample
from streamer.kernels.jit import Array
from streamer.kernels.scale_shift import scale_and_shift
from streamer.media.convert import resample, with_luma
from streamer.media.frame import Format, Frame

_POINTS = 10_000  # of a frame: the fields are smooth, so more would only cost time
_TILES = 6  # on each side; more would each have too few points
_FIRST_CYCLES, _LATER_CYCLES = 30, 1  # of the solver; a later frame starts from the last one's answer
_USUAL_SCALE = 4.5  # a scale that suits ordinary scenes
_SLOWNESS = 4.0  # times the usual time constant
_SHIFT_STEP, _GAIN_STEP = 2.0, 0.15  # how much of each counts as one level of the dead band
_SHIFT_KEPT = 0.98  # from frame to frame, or a shift that nothing needs any more would stay
_MIN_SLOPE = 0.3  # of a curve, so that no edge is ever reversed
# The deviations at which Lee's filter takes a window to be half texture and half edge. With these the result
# comes nearest to the faithful one.
_FINE_EDGE, _COARSE_EDGE = 0.058, 0.048
_BINS = 17  # of levels, in each tile
_NEAR, _FAR, _FAR_WEIGHT = 0.05, 0.25, 1e-3  # σ of two Gaussians over levels, and the second one's weight
_LEVELS = np.linspace(0, 1, 256)
_BIN_DISTANCES = np.linspace(0, 1, _BINS)[:, None] - _LEVELS
# A level takes its shift from its neighbours, and where a tile has none of those, from afar.
_BIN_WEIGHTS = np.exp(-0.5 * (_BIN_DISTANCES / _NEAR) ** 2) + _FAR_WEIGHT * np.exp(
    -0.5 * (_BIN_DISTANCES / _FAR) ** 2
)


class LiveDetailPlan(StepPlan, frozen=True):
    tiles: Array  # the shift, as curves like those of `Curves`
    gains: Array  # rows × columns: how many times the detail is added

    def render(self, canvas: Canvas) -> None:
        canvas.levels = _detailed(canvas.levels, self, canvas.output)


class DetailSolver:
    """Solves each frame's scale and shift, starting from the last frame's."""

    def __init__(self) -> None:
        self._fields: Array | None = None

    def plan(
        self, frame: Frame, curves: Curves, amount: float, max_scale: float, smoother: Smoother
    ) -> LiveDetailPlan:
        """The plan for `frame` as it will be after `curves`."""
        levels, colours = _points(frame, curves)
        slopes, offsets = _lee(levels, levels * levels, _FINE_EDGE)
        base = slopes * levels + offsets
        detail = np.stack([levels - base] * len(colours))
        last = self._fields
        if last is not None and smoother.active and last.shape[:2] == base.shape:
            cycles, start = _LATER_CYCLES, last * np.array([1, _SHIFT_KEPT], np.float32)
        else:
            cycles, start = _FIRST_CYCLES, None
        gradients = gradient_size(base[None])
        fields = self._fields = scale_and_shift(colours - detail, detail, gradients, max_scale, cycles, start)
        tiles = min(_TILES, base.shape[0]), min(_TILES, base.shape[1])
        shifted = 255 * (_LEVELS + amount * (_shifted_levels(base, fields[..., 1], tiles) - _LEVELS))
        # So few points misjudge the scale by as much as scenes differ, so it is drawn halfway to the usual.
        scales = np.sqrt(resample(np.ascontiguousarray(fields[..., 0]), tiles, "area") * _USUAL_SCALE)
        gains = amount * (np.minimum(scales, max_scale) - 1)
        # Being a little off costs nothing here, as the detail eases off where it has no room.
        steady = partial(smoother.steady, wary=True, slowness=_SLOWNESS)
        return LiveDetailPlan(
            fine_levels(steady("shifts", shifted, _SHIFT_STEP)),
            steady("scales", gains, _GAIN_STEP).astype(np.float32),
        )


def _points(frame: Frame, curves: Curves) -> tuple[Array, Array]:
    """A sparse grid of pixels, in 0…1: their levels, and their colours."""
    format, stride = frame.format, max(round(math.sqrt(frame.luma.size / _POINTS)), 1)
    luma = subsample(frame.luma, stride)
    height, width = luma.shape
    small = replace(format, width=width, height=height, chroma="none" if format.is_grey else "444")
    chroma = (resample(plane, luma.shape, "nearest") for plane in frame.planes[1:])
    levels = apply_curves(luma, format, curves, format, stride)
    colours = planes_of(with_luma(Frame(small, (luma, *chroma)), levels.coded_for(small), small))
    return _shares(levels).clip(0, 1), colours


def _shares(levels: Levels) -> Array:
    shares = levels.plane.astype(np.float32)
    shares -= levels.black
    shares *= 1 / (levels.white - levels.black)
    return shares


def _lee(means: Array, squares: Array, edge: float) -> tuple[Array, Array]:
    """The base as slope·level + offset, from each cell's mean and mean square, over windows of 3×3 cells."""
    mean: Array = cv2.blur(means, (3, 3))
    unevenness = np.square(cv2.blur(squares, (3, 3)) - mean * mean)
    slopes = unevenness / (unevenness + np.float32(edge**4))
    return slopes, mean - slopes * mean


def _shifted_levels(base: Array, shifts: Array, tiles: tuple[int, int]) -> Array:
    """For each tile, what the shifts make of each of 256 levels; in 0…1, and rising."""
    rows, columns = (np.arange(side) * count // side for side, count in zip(base.shape, tiles, strict=True))
    bins = np.rint(base.clip(0, 1) * (_BINS - 1)).astype(np.intp)
    places = ((rows[:, None] * tiles[1] + columns) * _BINS + bins).ravel()
    sums, counts = (
        np.bincount(places, weights, tiles[0] * tiles[1] * _BINS).reshape(-1, _BINS) @ _BIN_WEIGHTS
        for weights in (shifts.ravel(), None)
    )
    return rising(_LEVELS + sums / counts, _LEVELS, _MIN_SLOPE).reshape(*tiles, 256)


def _detailed(levels: Levels, how: LiveDetailPlan, output: Format) -> Levels:
    shape, span = levels.plane.shape, levels.white - levels.black
    codes = np.arange(max(levels.white + 1, 256))
    tone = fine_levels(np.interp(codes, (levels.black, levels.white), (0, 255)))
    shifted = through_tiles(levels.plane, tone, how.tiles, shape, output)
    slopes, offsets = _base_of_cells(_shares(levels))
    # The detail is level − (slope·level + offset); here it is scaled, and put in the two planes' own codes.
    gains = resample(how.gains, slopes.shape, "bilinear") * np.float32(shifted.white - shifted.black)
    of_codes = gains * (1 - slopes) * np.float32(1 / span)
    terms = (
        resample(each, shape, "bilinear") for each in (of_codes, gains * offsets + of_codes * levels.black)
    )
    plane = boost(levels.plane, next(terms), next(terms), shifted.plane, shifted.black, shifted.white)
    return replace(shifted, plane=plane)


def _base_of_cells(levels: Array) -> tuple[Array, Array]:
    """Slope and offset for cells of 2×2 pixels: Lee's filter on those, and then on cells of 8×8."""
    fine, coarse = ((-(-levels.shape[0] // side), -(-levels.shape[1] // side)) for side in (2, 8))
    means, squares = resample(levels, fine, "area"), resample(levels * levels, fine, "area")
    slopes, offsets = _lee(means, squares, _FINE_EDGE)
    base = slopes * means + offsets
    squares = base * base + slopes * slopes * (squares - means * means)
    again = _lee(resample(base, coarse, "area"), resample(squares, coarse, "area"), _COARSE_EDGE)
    more_slopes, more_offsets = (resample(each, fine, "bilinear") for each in again)
    return slopes * more_slopes, offsets * more_slopes + more_offsets

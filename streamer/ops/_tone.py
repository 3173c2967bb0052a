"""Functions that change levels. `space` says what brightness is in a colour image: `luma` or CIE `yxy`."""

from collections.abc import Callable, Sequence

import cv2
import numpy as np

from streamer.enhancement.steps.flat_field import estimate_light, flattened, gains_for, gains_of_image
from streamer.kernels import curves
from streamer.kernels.clahe import FINE, tile_curves, whole_count_curves
from streamer.kernels.histogram import stretched_tile_histograms, tile_histograms
from streamer.kernels.jit import Array
from streamer.kernels.lookup import look_up
from streamer.kernels.sliding import WIDEST_WINDOW, equalize_locally
from streamer.kernels.tiles import blend, blend_deep, tile_axes
from streamer.media.arrays import as_dtype_of, as_integers
from streamer.media.convert import rescale_luma
from streamer.media.frame import grey_frame
from streamer.ops._arguments import choice, counts_of, number, pair, whole
from streamer.ops._brightness import Binned, brightness_of, on_brightness


def brightness(image: Array, amount: float, *, space: str = "luma") -> Array:
    """Blend toward white (`amount` up to 1) or toward black (down to −1)."""
    amount = number("amount", amount, -1, 1)
    return on_brightness(image, space, lambda plane: _mapped(plane, lambda r: curves.brighten(r, amount)))


def gamma(image: Array, gamma: float, *, space: str = "luma") -> Array:
    """Raise levels in 0…1 to the power `gamma`; above 1 darkens."""
    power = number("gamma", gamma, 0.01, 100)
    return on_brightness(image, space, lambda plane: _mapped(plane, lambda r: r**power))


def flat_field(image: Array, reference: Array | None = None) -> Array:
    """Even out the light, by a `reference` picture of the empty scene or else by an estimate from `image`.

    The estimate needs a plain ground, such as a belt or a page. No level changes more than fourfold.
    """
    gains = None if reference is None else gains_of_image(reference, "reference")

    def change(plane: Array) -> Array:
        frame = grey_frame(as_integers(plane))
        return as_dtype_of(
            plane, flattened(frame, gains_for(estimate_light(frame)) if gains is None else gains).luma
        )

    return on_brightness(image, "luma", change)


def _mapped(plane: Array, curve: Callable[[Array], Array]) -> Array:
    if plane.dtype == np.float32:
        return curve(np.clip(plane, 0, 1)).astype(np.float32)
    top = np.iinfo(plane.dtype).max
    return look_up(plane, np.rint(curve(np.arange(top + 1) / top) * top).astype(plane.dtype))


def stretch(
    image: Array, min_count: int = 0, percentiles: tuple[float, float] = (0, 100), *, space: str = "luma"
) -> Array:
    """Map the levels in use onto the full range, and clamp the rest. A flat image is left alone.

    The ends are the outermost levels that lie within `percentiles` and hold more than `min_count` pixels.
    """
    min_count = whole("min_count", min_count, 0, 2**62)
    first, last = (
        number("percentiles", end, 0, 100) for end in pair("percentiles", percentiles, "low, high")
    )
    if first >= last:
        raise ValueError(f"percentiles must be (low, high) with low < high, not {percentiles!r}")

    def change(plane: Array) -> Array:
        if plane.dtype == np.uint8 and (min_count, first, last) == (0, 0, 100):  # this needs no histogram
            low, high = int(plane.min()), int(plane.max())
            return (
                plane.copy()
                if low == high
                else _mapped(plane, lambda r: curves.stretch(np.rint(r * 255), low, high))
            )
        binned = Binned.of(plane)
        low, high = curves.occupied_range(binned.counts, min_count, (first, last))
        if low == high:
            return plane.copy()
        if plane.dtype == np.float32:
            return curves.stretch(plane, binned.upper_edge(low - 1), binned.upper_edge(high)).astype(
                np.float32
            )
        return binned.through(curves.stretch(binned.centres, low, high))

    return on_brightness(image, space, change)


def equalize(image: Array, *, space: str = "luma") -> Array:
    """Equalize the histogram; on 8 bits exactly as `cv2.equalizeHist`. A flat image is left alone."""

    def change(plane: Array) -> Array:
        binned = Binned.of(plane)
        if plane.dtype == np.uint8:
            return look_up(plane, curves.equalizing_table(binned.counts))
        return binned.through(curves.equalizing(binned.counts)) if binned.width else plane.copy()

    return on_brightness(image, space, change)


def match_histogram(
    image: Array,
    target: str | Array | Sequence[float] = "uniform",
    *,
    mean: float = 0.5,
    sigma: float = 0.2,
    space: str = "luma",
) -> Array:
    """Give the histogram the shape of `target`, by the monotone curve that comes nearest.

    `target` is `"uniform"`, `"gaussian"` (with `mean` and `sigma` in 0…1), another image, or counts: of the
    levels 0, 1, 2, …, or for `float32` of values spread evenly over 0…1.
    """
    mean, sigma = number("mean", mean, 0, 1), number("sigma", sigma, 1e-3, 100)

    def change(plane: Array) -> Array:
        binned = Binned.of(plane)
        counts, levels = _target_histogram(target, binned, mean, sigma)
        return binned.through(levels[curves.matching(binned.counts, counts)])

    return on_brightness(image, space, change)


def _target_histogram(
    target: str | Array | Sequence[float], source: Binned, mean: float, sigma: float
) -> tuple[Array, Array]:
    """Counts, and the level in 0…1 of each."""
    bins = len(source.counts)
    if isinstance(target, str):
        choice("target", target, "uniform", "gaussian")
        shape = np.ones(bins) if target == "uniform" else curves.gaussian_histogram(bins, mean, sigma)
        return shape, np.linspace(0, 1, bins)
    if isinstance(target, np.ndarray) and target.ndim > 1:
        other = Binned.of(brightness_of(target, "target"))
        return other.counts, other.centres / (1 if target.dtype == np.float32 else len(other.counts) - 1)
    counts = counts_of("target", target)
    if not counts.any():
        raise ValueError("target's counts are all 0")
    if source.plane.dtype == np.float32:
        return counts, np.linspace(0, 1, len(counts))
    if len(counts) > bins:
        raise ValueError(f"target has {len(counts)} counts, but {source.plane.dtype} has only {bins} levels")
    return counts, np.arange(len(counts)) / (bins - 1)


def clahe(
    image: Array, clip_limit: float = 2.0, tiles: tuple[int, int] = (8, 8), *, space: str = "luma"
) -> Array:
    """Contrast-limited adaptive histogram equalization (Zuiderveld, 1994).

    `tiles` is (columns, rows), and a `clip_limit` of 0 is no limit. On 8 bits the result is within one level
    of OpenCV's. Deeper images are binned over the range that they use, and the curves interpolated.
    """
    clip_limit = number("clip_limit", clip_limit, 0)
    columns, rows = (whole("tiles", count, 1, 256) for count in pair("tiles", tiles, "columns, rows"))

    def change_deep(plane: Array) -> Array:
        codes = as_integers(plane)
        low, high = map(int, cv2.minMaxLoc(codes)[:2])
        if low == high:
            return plane.copy()
        down, across = axes = tile_axes(plane.shape, (columns, rows))
        knots = tile_curves(
            stretched_tile_histograms(codes, low, high, down.tile_edges, across.tile_edges), clip_limit
        )
        return as_dtype_of(
            plane, blend_deep(codes, (low, high), np.asarray(knots * 257 + 0.5, np.uint16), axes)
        )

    def change(plane: Array) -> Array:
        if plane.dtype != np.uint8:
            return change_deep(plane)
        down, across = axes = tile_axes(plane.shape, (columns, rows))
        counts = tile_histograms(plane, down.tile_edges, across.tile_edges)
        return blend(plane, whole_count_curves(counts, clip_limit), axes)

    return on_brightness(image, space, change)


def ahe(image: Array, window: int = 63, clip_limit: float = 0.0, *, space: str = "luma") -> Array:
    """Sliding-window equalization: each pixel becomes its rank within its own odd `window` (Pizer, 1987).

    A `clip_limit` of 0 is no limit. The cost does not depend on the window.
    """
    window = whole("window", window, 3, WIDEST_WINDOW, odd=True)
    clip_limit = number("clip_limit", clip_limit, 0)

    def equalize_windows(plane: Array, tone: Array) -> Array:
        return equalize_locally(look_up(plane, tone), window, clip_limit)

    return on_brightness(image, space, lambda plane: _over_range_in_use(plane, equalize_windows))


def _over_range_in_use(plane: Array, change: Callable[[Array, Array], Array]) -> Array:
    """`change` takes integers and a table from them to fine levels, and gives fine levels."""
    codes = as_integers(plane)
    low, high = (0, 255) if codes.dtype == np.uint8 else (int(codes.min()), int(codes.max()))
    if low == high:
        return plane.copy()
    tone = np.rint(curves.stretch(np.arange(high + 1), low, high) * 255 * FINE).astype(np.uint16)
    return as_dtype_of(plane, rescale_luma(change(codes, tone), 0, 255 * FINE, grey_frame(codes).format))

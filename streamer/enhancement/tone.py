"""Planning the tone steps: the range in use, the veil and light maps, brightness and gamma."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from streamer.enhancement.curve_grid import KNOTS, evaluate, rising
from streamer.enhancement.denoising import Amplification, noise_left_by
from streamer.enhancement.prepare import Prepared
from streamer.enhancement.sample import Sample
from streamer.enhancement.scene import Scene, read_scene, steady_curves
from streamer.enhancement.settings import PictureSettings, Tone
from streamer.enhancement.smoothing import Smoother
from streamer.enhancement.thumbnail import take_thumbnail
from streamer.kernels import curves
from streamer.kernels.histogram import quantiles
from streamer.kernels.jit import Array
from streamer.media.frame import Format

_NARROWEST_RANGE = 24  # codes
_WIDEST_STEP = 10 / 255  # what gain may make of one code, where a codec has left flat steps
_UNSEEN = 0.4 / 255  # curves that change no level by more are left out
_LEAST_SLOPE = 0.05  # smoothing moves knots apart from each other, and must not reverse an edge
_LEVELS = np.linspace(0.0, 1.0, 256)
_SHARES = (np.arange(200) + 0.5) / 200


@dataclass(frozen=True)
class Toned:
    curve: Array | None  # from each code to 0…1; None when nothing changes
    tiles: Array | None  # what each tile then makes of each of 256 levels, in 0…255
    fraction_bits: int  # the low bits of a code over which `curve` is as good as straight
    gain: float  # the mean slope over the picture's pixels
    range_gain: float  # that of the range in use alone
    lift: float  # the mean slope of the light and veil maps alone
    spread: float  # how much of 0…1 the picture used before dehazing and exposure
    scene: Scene | None  # if any step adapts to it

    @property
    def amplification(self) -> Amplification:
        if self.scene is None:
            return Amplification(self.gain, self.range_gain, np.ones(len(KNOTS)), infrared=False)
        return Amplification(self.gain, self.range_gain, self.scene.slopes, self.scene.thumbnail.is_infrared)


@lru_cache(maxsize=8)
def code_levels(format: Format) -> Array:
    """What each code means, in 0…1."""
    return np.clip((np.arange(format.top + 1) - format.black) / format.span, 0.0, 1.0)


def plan_tone(sample: Sample, prepared: Prepared, settings: PictureSettings, smoother: Smoother) -> Toned:
    tone, format = settings.tone, sample.format
    plain = curve = code_levels(format)
    # 200 pixels stand for the picture: one from each equal share of its histogram.
    codes = quantiles(sample.counts, _SHARES)
    noise = prepared.noise * prepared.noise_left * 255
    most_gain = settings.noise.limit / noise if settings.noise.limit and noise else math.inf

    if prepared.windowed:
        curve = _range_in_use(sample, prepared, tone.range == "compact", most_gain, smoother)
    spread = float(curve[codes[-2]] - curve[codes[1]])
    range_gain = _mean_slope(curve, codes, format) if prepared.windowed else 1.0
    # With no shapes in it there is nothing to bring out but noise.
    shapes = math.sqrt(max(float(sample.thumbnail.var()) - _thumbnail_noise(sample, prepared) ** 2, 0))
    if settings.denoise.method == "auto":  # it comes on by itself when the gain needs it
        most_gain *= prepared.noise_left / noise_left_by(settings.denoise)
    most_gain = max(min(most_gain / range_gain, 1 + 20 * 255 * shapes * range_gain), 1.0)

    scene = _scene(sample, curve, prepared, settings, most_gain, range_gain, smoother)
    mapped, tiles = _mapped(curve, scene, smoother) if scene and tone.adapts else (curve, None)
    graded = _graded(mapped, tone) if tone.brightness or tone.gamma != 1 else mapped
    if graded is plain:
        return Toned(None, None, 0, 1.0, 1.0, 1.0, spread, scene)
    gain, lift = (_mean_slope(each, codes, format) for each in (graded, mapped))
    if tiles is None:
        return Toned(graded, None, 0, gain, range_gain, lift / range_gain, spread, scene)
    tiles = 255 * (tiles if graded is mapped else _graded(tiles, tone))
    fraction_bits = format.depth - 8 if format.depth <= 12 and not prepared.windowed else 0
    return Toned(mapped, tiles, fraction_bits, gain, range_gain, lift / range_gain, spread, scene)


def _scene(
    sample: Sample,
    levels: Array,
    prepared: Prepared,
    settings: PictureSettings,
    most_gain: float,
    range_gain: float,
    smoother: Smoother,
) -> Scene | None:
    if not (settings.tone.adapts or settings.colour.white_balance):
        return None
    if settings.noise.limit and prepared.flatness:
        most_gain = max(min(most_gain, _WIDEST_STEP / (prepared.flatness * prepared.code * range_gain)), 1.0)
    return smoother.now_and_then(
        "scene", lambda: read_scene(take_thumbnail(prepared.frame, sample, levels), settings.tone, most_gain)
    )


def _mapped(levels: Array, scene: Scene, smoother: Smoother) -> tuple[Array, Array | None]:
    """`levels` through the scene's overall curve, and what each tile makes of that."""
    overall, grid = steady_curves(scene, smoother)
    if np.abs((overall if grid is None else grid) - KNOTS).max() <= _UNSEEN:
        return levels, None
    sources = np.interp(_LEVELS, overall, KNOTS)
    tiles = None if grid is None else evaluate(rising(grid, KNOTS, _LEAST_SLOPE).astype(np.float32), sources)
    return np.interp(levels, KNOTS, overall), tiles


def _graded(levels: Array, tone: Tone) -> Array:
    return np.asarray(curves.brighten(levels, tone.brightness / 100) ** tone.gamma)


def _mean_slope(curve: Array, codes: Array, format: Format) -> float:
    below = np.clip(codes - 1, format.black, format.white - 2)
    return max(float((curve[below + 2] - curve[below]).mean()) * format.span / 2, 1e-3)


def _thumbnail_noise(sample: Sample, prepared: Prepared) -> float:
    return 1.2 * prepared.noise * math.sqrt(sample.thumbnail.size / sample.counts.sum())


def _range_in_use(
    sample: Sample, prepared: Prepared, compact: bool, most_gain: float, smoother: Smoother
) -> Array:
    counts, span = sample.counts, sample.format.span
    # Even with no noise limit, a frame of nothing but noise must not fill the range.
    least = min(
        max(span / most_gain, 24 * prepared.noise * prepared.noise_left * span, _NARROWEST_RANGE), span
    )
    if compact:
        return smoother.steady("range", curves.compacting(counts, least), 1 / 255)
    low, high = curves.occupied_range(counts, 0, (0.02, 99.98))  # a few dead pixels do not count
    ends = np.array(
        curves.widen(low / sample.format.top, high / sample.format.top, least / sample.format.top)
    )
    first, last = smoother.steady("range", ends, (ends[1] - ends[0]) / 255)
    return curves.stretch(np.linspace(0.0, 1.0, len(counts)), first, last)

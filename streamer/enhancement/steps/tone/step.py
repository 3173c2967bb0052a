"""Planning the tone curves. The contrast step renders them, in one pass with its own."""

import math
from dataclasses import dataclass

import numpy as np

from streamer.enhancement.levels import code_levels
from streamer.enhancement.prepared import NoiseLevel, Prepared
from streamer.enhancement.sample import Sample
from streamer.enhancement.smoothing import Smoother
from streamer.enhancement.steps.noise import Grain
from streamer.enhancement.steps.tone.curve_grid import KNOTS, evaluate
from streamer.enhancement.steps.tone.scene import Scene, label_of, read_scene, steady_curves, steady_veil
from streamer.enhancement.steps.tone.settings import Tone
from streamer.enhancement.steps.tone.thumbnail import take_thumbnail
from streamer.enhancement.steps.tone.veil_map import measure_veil
from streamer.kernels import curves
from streamer.kernels.histogram import quantiles
from streamer.kernels.jit import Array
from streamer.media.frame import Format

_NARROWEST_RANGE = 24  # codes; fewer would show as bands once they are stretched
_NARROWEST_RANGE_BY_NOISE = 24  # standard deviations, so that noise alone stays a mid grey
_PERCENTILES_IN_USE = 0.02, 99.98  # a few dead pixels do not count
_GAIN_BY_SHAPES = 20  # for each level by which a thumbnail's cells differ; a blank frame gets none
_NOISE_MARGIN = 1.2  # times the noise that is expected in a cell, so that it does not pass for shapes
_NOISE_STEP = 0.03  # levels: the change of noise that counts as one level of the dead band
_WIDEST_STEP = 18 / 255  # what gain may make of one code, where a codec has left flat steps
_UNSEEN = 0.4 / 255  # curves that change no level by more are left out
_LEVELS = np.linspace(0.0, 1.0, 256)
_SHARES = (np.arange(200) + 0.5) / 200


@dataclass(frozen=True)
class Amplification:
    """What the tone step does to noise."""

    gain: float  # on average
    range_gain: float  # of stretching deep pixels over the range in use
    slopes: Array  # of the light and veil maps alone, at each of `KNOTS`
    infrared: bool  # such cameras are always noisy, and at scales too coarse to tell from texture


@dataclass(frozen=True)
class Toned:
    """What the tone step makes of a frame."""

    curve: Array | None  # from each code to 0…1; None when nothing changes
    tiles: Array | None  # what each tile then makes of each of 256 levels, in 0…255
    fraction_bits: int  # the low bits of a code over which `curve` is as good as straight
    gain: float  # the mean slope over the picture's pixels
    range_gain: float  # that of the range in use alone
    lift: float  # the mean slope of the light and veil maps alone
    spread: float  # how much of 0…1 the picture used before dehazing and exposure
    scene: Scene | None  # if any step adapts to it
    label: str | None  # the scene in a word
    grain: Grain

    @property
    def amplification(self) -> Amplification:
        if self.scene is None:
            return Amplification(self.gain, self.range_gain, np.ones(len(KNOTS)), infrared=False)
        return Amplification(self.gain, self.range_gain, self.scene.slopes, self.scene.thumbnail.is_infrared)


def plan_tone(tone: Tone, prepared: Prepared, sample: Sample, needs_scene: bool, smoother: Smoother) -> Toned:
    """`needs_scene` says that a later step does, even if this one does not."""
    format, noise, windowed = sample.format, prepared.noise, prepared.windowed
    plain = curve = code_levels(format)
    # 200 pixels stand for the picture: one from each equal share of its histogram.
    codes = quantiles(sample.counts, _SHARES)
    max_gain = noise.headroom(noise.deviation * noise.left * 255)
    if windowed:
        curve = _range_in_use(sample, noise, tone.range == "compact", max_gain, smoother)
    spread = float(curve[codes[-2]] - curve[codes[1]])
    range_gain = _mean_slope(curve, codes, format) if windowed else 1.0

    scene = None
    if tone.adapts or needs_scene:
        max_gain = _max_gain(sample, noise, max_gain * noise.reserve / range_gain, range_gain)
        thumbnail = smoother.now_and_then("thumbnail", lambda: take_thumbnail(prepared.frame, sample, curve))
        veil = steady_veil(smoother.now_and_then("veil", lambda: measure_veil(thumbnail)), smoother)
        scene = smoother.now_and_then("scene", lambda: read_scene(thumbnail, veil, tone, max_gain))
    mapped, tiles = _mapped(curve, scene, smoother) if scene and tone.adapts else (curve, None)
    graded = _graded(mapped, tone) if tone.brightness or tone.gamma != 1 else mapped
    gain, lift = (1.0 if graded is plain else _mean_slope(each, codes, format) for each in (graded, mapped))

    shown = smoother.steady_number("noise", noise.deviation * noise.left * gain * 255, _NOISE_STEP)
    grain = Grain(shown, max(noise.headroom(shown), 1.0), is_limited=bool(noise.limit))
    label = label_of(scene, smoother) if scene else None
    found = gain, range_gain, lift / range_gain, spread, scene, label, grain
    if tiles is None:
        return Toned(None if graded is plain else graded, None, 0, *found)
    fraction_bits = format.depth - 8 if format.depth <= 12 and not windowed else 0
    return Toned(mapped, 255 * (tiles if graded is mapped else _graded(tiles, tone)), fraction_bits, *found)


def _max_gain(sample: Sample, noise: NoiseLevel, by_noise: float, range_gain: float) -> float:
    """The most that the light and veil maps may amplify."""
    # With no shapes in it there is nothing to bring out but noise.
    shapes = math.sqrt(max(float(sample.thumbnail.var()) - _thumbnail_noise(sample, noise.deviation) ** 2, 0))
    max_gain = min(by_noise, 1 + _GAIN_BY_SHAPES * 255 * shapes * range_gain)
    if noise.limit and noise.flatness:
        max_gain = min(max_gain, _WIDEST_STEP / (noise.flatness * noise.code * range_gain))
    return max(max_gain, 1.0)


def _mapped(levels: Array, scene: Scene, smoother: Smoother) -> tuple[Array, Array | None]:
    """`levels` through the scene's overall curve, and what each tile makes of that."""
    overall, grid = steady_curves(scene, smoother)
    if np.abs((overall if grid is None else grid) - KNOTS).max() <= _UNSEEN:
        return levels, None
    sources = np.interp(_LEVELS, overall, KNOTS)
    tiles = None if grid is None else evaluate(grid.astype(np.float32), sources)
    return np.interp(levels, KNOTS, overall), tiles


def _graded(levels: Array, tone: Tone) -> Array:
    return np.asarray(curves.brighten(levels, tone.brightness / 100) ** tone.gamma)


def _mean_slope(curve: Array, codes: Array, format: Format) -> float:
    below = np.clip(codes - 1, format.black, format.white - 2)
    return max(float((curve[below + 2] - curve[below]).mean()) * format.span / 2, 1e-3)


def _thumbnail_noise(sample: Sample, noise: float) -> float:
    return _NOISE_MARGIN * noise * math.sqrt(sample.thumbnail.size / sample.counts.sum())


def _range_in_use(
    sample: Sample, noise: NoiseLevel, compact: bool, max_gain: float, smoother: Smoother
) -> Array:
    """A curve that spreads the codes which the picture uses from black to white."""
    counts, span = sample.counts, sample.format.span
    # Even with no noise limit, a frame of nothing but noise must not fill the range.
    by_noise = _NARROWEST_RANGE_BY_NOISE * noise.deviation * noise.left * span
    least = min(max(span / max_gain, by_noise, _NARROWEST_RANGE), span)
    if compact:
        return smoother.steady("range", curves.compacting(counts, least), 1 / 255)
    low, high = curves.occupied_range(counts, 0, _PERCENTILES_IN_USE)
    if low == 0 < high:  # zeros that lie far below all else stand for no data
        lowest, _ = curves.occupied_range(np.append(0, counts[1:]), 0, _PERCENTILES_IN_USE)
        low = lowest if lowest > high - lowest > _NARROWEST_RANGE else low
    ends = np.array(
        curves.widen(low / sample.format.top, high / sample.format.top, least / sample.format.top)
    )
    first, last = smoother.steady("range", ends, (ends[1] - ends[0]) / 255)
    return curves.stretch(np.linspace(0.0, 1.0, len(counts)), first, last)

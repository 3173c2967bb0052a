"""Planning the tone steps: the range in use, dehazing, exposure, brightness and gamma."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from streamer.enhancement.prepare import Prepared
from streamer.enhancement.sample import Sample
from streamer.enhancement.settings import PictureSettings, Tone
from streamer.enhancement.smoothing import Smoother
from streamer.kernels import curves
from streamer.kernels.histogram import quantiles
from streamer.kernels.jit import Array
from streamer.pictures.frame import Format

_MOST_DEHAZE_GAIN = 4.0
_NARROWEST_RANGE = 24  # codes
_SHARES = (np.arange(200) + 0.5) / 200


@dataclass(frozen=True)
class Toned:
    curve: Array | None  # from each code to 0…1; None when nothing changes
    gain: float  # its mean slope over the picture's pixels
    haze_gain: float
    spread: float  # how much of 0…1 the picture used before dehazing and exposure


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
    most_gain = max(min(most_gain / range_gain, 1 + 20 * 255 * shapes * range_gain), 1.0)

    haze_gain = 1.0
    if tone.dehaze:
        low, high = _veil(curve[codes], tone.dehaze, most_gain)
        low, high = smoother.steady("veil", np.array([low, high]), (high - low) / 255)
        haze_gain = 1 / float(high - low)
        curve = _softly_stretched(curve, low, high)
    if tone.auto_exposure:
        wanted = _exposure(curve[codes], tone, max(min(tone.max_gain, most_gain / haze_gain), 1.0))
        curve = curves.expose(
            curve, math.exp(smoother.steady_number("gain", math.log(wanted), 1 / tone.target))
        )
    if tone.brightness:
        curve = curves.brighten(curve, tone.brightness / 100)
    if tone.gamma != 1:
        curve = curve**tone.gamma
    if curve is plain:
        return Toned(None, 1.0, 1.0, spread)
    return Toned(curve, _mean_slope(curve, codes, format), haze_gain, spread)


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


def _veil(levels: Array, amount: float, most_gain: float) -> tuple[float, float]:
    """The levels that should become black and white, given the picture's `levels` in order."""
    darkest, brightest, mean = float(levels[0]), float(levels[-1]), float(levels.mean())
    shortfall = (0.55 + 0.4 * amount) / max(brightest - darkest, 0.01) - 1
    # A picture whose blacks are black is dark, not hazy: that is for the exposure to mend.
    haziness = min(darkest / 0.12, 1.0)
    gain = min(1 + amount * haziness * min(max(shortfall, 0), _MOST_DEHAZE_GAIN - 1), most_gain)
    # The thicker the haze, the less the mean says of the scene, and the nearer it comes to the middle.
    low = mean - (mean + (0.45 - mean) * (1 - 1 / gain)) / gain
    low = min(max(low, brightest - 1 / gain, 0.0), darkest, 1 - 1 / gain)
    return low, low + 1 / gain


def _softly_stretched(levels: Array, low: float, high: float) -> Array:
    """A stretch with a toe and a shoulder, so that a lamp or a dark coat keeps some shape."""
    if high - low > 0.999:
        return levels
    toe, shoulder = min(low, 0.04), min(1 - high, 0.08)
    return np.interp(levels, [0, low, high, 1], [0, toe, 1 - shoulder, 1])


def _exposure(levels: Array, tone: Tone, most_gain: float) -> float:
    mean, target, start = float(levels.mean()), tone.target / 255, tone.lift_below / 255
    if mean >= min(start, target):
        return 1.0
    if start < target:
        target = mean + (target - mean) * min(2 * (1 - mean / start), 1.0)
    return curves.gain_for_mean(levels, target, most_gain)

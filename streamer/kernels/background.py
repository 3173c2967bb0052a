"""One Gaussian mixture per pixel over time (Stauffer and Grimson, 1999; Zivkovic, 2004).

Each pixel has three modes. They are left unsorted, and every branch is a select, so the loop vectorises.
"""

import numpy as np

from streamer.kernels.jit import PIXEL, Array, f32, helper, kernel, reads, writes

_RUN = 64  # pixels whose modes lie together: weight, mean and variance of each, one run after another
_NEW_VARIANCE, _MIN_VARIANCE, _MAX_VARIANCE = 15.0, 4.0, 75.0  # in 8-bit levels
_MATCH = 9.0  # a mode learns from levels within 3σ
# of a pixel's history: the commonest modes that make up this share are its background
_BACKGROUND_WEIGHT = 0.9
_DECAY = 0.05  # Zivkovic's prior, which starves modes that explain little


def new_model(shape: tuple[int, ...]) -> Array:
    """A model that has seen nothing."""
    return np.zeros((-(-shape[0] * shape[1] // _RUN), 9 * _RUN), np.float32)


def update_background(
    model: Array,
    plane: Array,
    scale: float,
    rate: float,
    deviations: float,
    shadow: float = 0.0,
    held: Array | None = None,
) -> Array:
    """Learn from `plane` at `rate`, and give 255 where it is more than `deviations` σ from the background.

    `scale` turns the plane's values into 8-bit levels. A change by less than the share `shadow` is none.
    Where `held` is not 0, only what is background already is learnt.
    """
    mask = np.empty(plane.shape, np.uint8)
    held = np.zeros(plane.shape, np.uint8) if held is None else held
    _update(
        plane.reshape(-1), held.reshape(-1), scale, rate, deviations**2, shadow**2, model, mask.reshape(-1)
    )
    return mask


@helper
def _explains(weight: float, other: float, third: float, distance: float, limit: float) -> bool:
    heavier = (other if other > weight else f32(0)) + (third if third > weight else f32(0))
    return (weight > 0) & (heavier < f32(_BACKGROUND_WEIGHT)) & (distance < limit)


@helper
def _learn(
    weight: float, mean: float, variance: float, level: float, matched: bool, replaced: bool, rate: float
) -> tuple[float, float, float]:
    weight = max(weight - rate * (weight + f32(_DECAY)) + (rate if matched else f32(0)), f32(0))
    step = min(rate / max(weight, f32(1e-12)), f32(1)) if matched else f32(0)
    difference = level - mean
    variance = min(
        max(variance + step * (difference * difference - variance), f32(_MIN_VARIANCE)), f32(_MAX_VARIANCE)
    )
    return (
        rate if replaced else weight,
        level if replaced else mean + step * difference,
        f32(_NEW_VARIANCE) if replaced else variance,
    )


@kernel(
    reads(PIXEL, 1),
    reads("uint8", 1),
    "float32",
    "float32",
    "float32",
    "float32",
    writes("float32"),
    writes("uint8", 1),
)
def _update(
    pixels: Array,
    held: Array,
    scale: float,
    usual_rate: float,
    limit: float,
    shadow: float,
    model: Array,
    mask: Array,
) -> None:
    for run in range(model.shape[0]):
        modes, values, marks, holds = model[run], pixels[run * _RUN :], mask[run * _RUN :], held[run * _RUN :]
        for i in range(min(_RUN, values.size)):
            level = f32(values[i]) * scale
            wa, ma, va = modes[i], modes[i + _RUN], modes[i + 2 * _RUN]
            wb, mb, vb = modes[i + 3 * _RUN], modes[i + 4 * _RUN], modes[i + 5 * _RUN]
            wc, mc, vc = modes[i + 6 * _RUN], modes[i + 7 * _RUN], modes[i + 8 * _RUN]
            da, db, dc = (level - ma) * (level - ma), (level - mb) * (level - mb), (level - mc) * (level - mc)
            known = (
                _explains(wa, wb, wc, da, max(limit * va, shadow * ma * ma))
                | _explains(wb, wa, wc, db, max(limit * vb, shadow * mb * mb))
                | _explains(wc, wa, wb, dc, max(limit * vc, shadow * mc * mc))
            )
            known |= wa + wb + wc == 0
            marks[i] = 0 if known else 255
            learns = known | (holds[i] == 0)
            rate = usual_rate if learns else f32(0)
            # The heaviest mode that fits learns; with none, the lightest starts over.
            fa = wa if da < f32(_MATCH) * va else f32(0)
            fb = wb if db < f32(_MATCH) * vb else f32(0)
            fc = wc if dc < f32(_MATCH) * vc else f32(0)
            none = (max(fa, fb, fc) == 0) & learns
            a_fits, a_light = (fa > 0) & (fa >= max(fb, fc)), wa <= min(wb, wc)
            b_fits, b_light = (fb > fa) & (fb >= fc), (wb < wa) & (wb <= wc)
            c_fits, c_light = fc > max(fa, fb), wc < min(wa, wb)
            wa, modes[i + _RUN], modes[i + 2 * _RUN] = _learn(wa, ma, va, level, a_fits, none & a_light, rate)
            wb, modes[i + 4 * _RUN], modes[i + 5 * _RUN] = _learn(
                wb, mb, vb, level, b_fits, none & b_light, rate
            )
            wc, modes[i + 7 * _RUN], modes[i + 8 * _RUN] = _learn(
                wc, mc, vc, level, c_fits, none & c_light, rate
            )
            share = f32(1) / max(wa + wb + wc, f32(1e-12))
            modes[i], modes[i + 3 * _RUN], modes[i + 6 * _RUN] = wa * share, wb * share, wc * share

"""Checking the arguments of public functions."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

from streamer.kernels.jit import Array

_REAL, _WHOLE = (float, int, Real), (int, Integral)  # the plain types first, since they are found at once


def number(name: str, value: Any, least: float, most: float = math.inf) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, _REAL)
        or not least <= float(value) <= most
        or math.isinf(value)
    ):
        bounds = f"of at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
        raise ValueError(f"{name} must be a number {bounds}, not {value!r}")
    return float(value)


def whole(name: str, value: Any, least: int, most: int, odd: bool = False) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, _WHOLE)
        or not least <= int(value) <= most
        or (odd and value % 2 == 0)
    ):
        raise ValueError(
            f"{name} must be {'an odd' if odd else 'a whole'} number from {least} to {most}, not {value!r}"
        )
    return int(value)


def choice(name: str, value: Any, *choices: str) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def pair(name: str, value: Any, meaning: str) -> tuple[Any, Any]:
    is_sequence = isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim == 1)
    if not is_sequence or len(value) != 2:
        raise ValueError(f"{name} must be a pair, ({meaning}), not {value!r}")
    return value[0], value[1]


def counts_of(name: str, value: Any) -> Array:
    counts = np.asarray(value)
    if counts.ndim != 1 or counts.size == 0 or counts.dtype.kind not in "uif":
        raise ValueError(f"{name} must be a one-dimensional, non-empty sequence of counts")
    if not np.isfinite(counts).all() or counts.min() < 0:
        raise ValueError(f"{name} must hold finite counts, none of them negative")
    return counts.astype(np.float64)

"""Steadying values over the frames' own time."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from pydantic import Field

from streamer.kernels.jit import Array
from streamer.validation import Section

T = TypeVar("T")

NOMINAL_INTERVAL = 1 / 30  # seconds, for frames that come with no time
_MAX_PAUSE = 0.25  # seconds between measurements
_MEASUREMENTS_IN_A_TIME_CONSTANT = 8  # with so many, an average hardly differs from one of every frame
_SETTLING_FRAMES = 2  # after a cut, in which a camera's exposure is still moving
_STRONGEST_PULL = 2.5  # in dead bands


class Smoothing(Section):
    seconds: float = Field(2.0, ge=0, le=600)
    """Sets the time constant with which curves, gains and thresholds follow the scene. 0 treats every frame
    on its own.
    """
    dead_band: float = Field(3.0, ge=0, le=32)
    """Ignores changes of fewer levels than this, so that a still scene does not flicker."""
    cuts: bool = True
    """Starts afresh when the whole scene changes at once."""


class _State(NamedTuple):
    average: Array
    held: Array  # what was given out
    seen: int


class Smoother:
    """Keeps any number of named values steady: an exponential average, then a dead band.

    The dead band works as backlash in a gear. The output stays put until the average pulls more than the
    band away, and then trails it, so there is never a step.
    """

    def __init__(self, settings: Smoothing) -> None:
        self._settings = settings
        self._time: float | None = None
        self._states: dict[Hashable, _State] = {}
        self._measured: dict[Hashable, tuple[Any, float]] = {}
        self.clock = 0.0  # seconds since the first frame
        self._frames_to_settle = 0
        self.interval = NOMINAL_INTERVAL
        self.is_settling = False  # whether this frame is followed exactly

    @property
    def active(self) -> bool:
        return self._settings.seconds > 0

    @property
    def period(self) -> float:
        """The seconds between two measurements: several in each time constant, and no more."""
        return min(self._settings.seconds / _MEASUREMENTS_IN_A_TIME_CONSTANT, _MAX_PAUSE)

    def advance(self, time: float | None) -> None:
        """Go on to the next frame. One with no time, or a time that goes back, lasts as the last one did."""
        if time is not None and self._time is not None and time > self._time:
            self.interval = time - self._time
        self._time = time
        self.clock += self.interval
        self._go_on_settling()

    def look_ahead(self, clock: float, seconds: float, after_a_cut: bool) -> None:
        """In place of `advance`: have `steady` give its values as they will be `seconds` after `clock`."""
        self.clock, self.interval = clock, seconds
        if after_a_cut:
            self.settle()
        else:
            self._go_on_settling()

    def settle(self) -> None:
        """Start afresh after a cut. While a camera is settling, each frame is followed exactly."""
        self._frames_to_settle = 1 + _SETTLING_FRAMES
        self._go_on_settling()

    def _go_on_settling(self) -> None:
        self.is_settling = self._frames_to_settle > 0
        if self.is_settling:
            self._frames_to_settle -= 1
            self._states.clear()
            self._measured.clear()

    def now_and_then(self, name: Hashable, measure: Callable[[], T]) -> T:
        """What `measure` last gave. It is asked again once in each `period`."""
        last = self._measured.get(name)
        if last is None or self.clock - last[1] + self.interval / 2 >= self.period:
            last = self._measured[name] = measure(), self.clock
        return cast(T, last[0])

    def steady(
        self,
        name: Hashable,
        value: Array,
        level: Array | float = 1.0,
        wary: bool = False,
        slowness: Array | float = 1.0,
    ) -> Array:
        """`value`, steadied. `level` is how much of it moves the picture by one level.

        A `wary` average is pulled no harder by a large difference than by a modest one, much as a median
        is. That suits a tile's curve, which somebody walking through throws far off, but briefly.
        `slowness` multiplies the time constant.
        """
        if not self.active:
            return value
        state = self._states.get(name)
        if state is None or state.average.shape != value.shape:
            self._states[name] = _State(value, value, 1)
            return value
        average, held, seen = state
        # A plain mean at first, so that a fresh start does not lean on its one first frame.
        share = np.maximum(-np.expm1(-self.interval / (self._settings.seconds * slowness)), 1 / (seen + 1))
        band, pull = self._settings.dead_band * level, value - average
        if wary and self._settings.dead_band:
            strongest = _STRONGEST_PULL * band / np.minimum(slowness, 1)
            pull = np.minimum(np.maximum(pull, -strongest), strongest)
        average = average + np.asarray(pull * share, value.dtype)
        held = np.asarray(np.minimum(np.maximum(held, average - band), average + band))
        self._states[name] = _State(average, held, seen + 1)
        return held

    def steady_until_now(self, name: Hashable, value: Array) -> Array:
        """The average of the earlier values alone. `value` counts from the next time on."""
        earlier = self._states.get(name)
        self.steady(name, value, 0.0)
        return earlier.average if earlier else value

    def steady_number(self, name: Hashable, value: float, level: float = 1.0) -> float:
        """`steady` for a single number."""
        return float(self.steady(name, np.asarray(value, np.float64), level))

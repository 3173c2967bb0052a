"""A belt's speed, in pixels a frame, and whether it can be trusted.

What the frames say of each shift is weighed against what belts do: they go on, stop, or run as before.
"""

import math

import numpy as np

from streamer.inspection.matching import Boxes
from streamer.inspection.shifts import Shifts, possible_shifts
from streamer.inspection.track import TREMBLING
from streamer.kernels.jit import Array

# These are misfits, as in `shifts`.
_AS_BEFORE, _SUDDEN = 1.5, 5.0  # of a speed that the belt has had before, and of any other
_FASTEST = 1.5  # more, for crossing the view in one frame
_SURE = 2.5  # by which the best shift must lead
_POOR_FIT = 0.8  # for each object
_BY_CHANCE = 0.4  # of the noise: by so much for each object, a leap may fit ragged outlines better
# A change of speed is no surprise if it is within the sum of these.
_STEADY, _STEADY_BY_SPEED, _STEADY_BY_JERK = 2.0, 0.15, 2.0
_JERK_RATE = 0.2  # by which the usual change is learnt in each frame
_ROW, _ROW_SHARE = 1.5, 0.3  # partners, and their share of both frames' objects; fewer are an accident


class BeltSpeed:
    def __init__(self) -> None:
        self.now = np.zeros(2)
        self.is_steady = False  # whether it is sure, and has held for two frames
        self.is_in_doubt = False  # whether another would explain this frame as well
        self.has_leapt = False  # whether parts may have changed places with their neighbours in this frame
        self._was_sure = False  # in the last frame in which there was something to see
        self._was_exact = False  # whether the parts were then just where they were expected
        self._jerk = 0.0  # pixels by which its steps usually differ, as when the camera shakes
        self._running: Array | None = None  # the last sure speed, but for standing

    def begin_frame(self) -> None:
        self.is_in_doubt = self.has_leapt = False

    def change(self, shift: Array, frames: int, is_exact: bool) -> None:
        """Note that the belt has gone by `shift` more than was expected."""
        self.now, self._was_exact = self.now + shift / frames, is_exact
        self._jerk += _JERK_RATE * (min(math.hypot(*shift), TREMBLING) - self._jerk)

    def measure(self, speed: Array) -> None:
        """Note the speed of the parts that were followed."""
        self.now = speed
        if math.hypot(*speed) > _STEADY and (self.is_steady or (self._was_sure and self._running is None)):
            self._running = speed

    def likeliest_shift(
        self, known: Boxes, seen: Boxes, staying: tuple[Array, Array], frames: int, view: tuple[int, ...]
    ) -> Array:
        """`staying` says which objects of both frames may be dirt on the glass."""
        step = self.now * frames
        usual = np.array([step, step if self._running is None else self._running * frames, 0 * step])
        found = possible_shifts(known, seen, staying, step, usual[:2] - step, view)
        surprises = self._surprises(found, usual, frames)
        costs = found.misfits + surprises + _FASTEST * np.hypot(*(found.shifts + step).T) / max(view)
        is_leap = np.hypot(*found.shifts.T) > found.size / 2
        is_of_a_row = found.partners > max(_ROW, _ROW_SHARE * found.count)
        # If nothing is seen to have moved, specks may still fit each other by chance.
        if staying[0].all() or (staying[1].any() and (staying[1] | seen.is_cut).all()):
            costs[1:][(is_leap & ~is_of_a_row)[1:]] = np.inf
        best = int((costs + is_leap * self._was_sure * _BY_CHANCE * found.noise * found.count).argmin())
        change = math.hypot(*found.shifts[best])
        is_other = np.hypot(*(found.shifts - found.shifts[best]).T) > found.size / 2
        is_rival = is_other & (costs < costs[best] + _SURE)
        if self._was_sure and change <= _STEADY:
            self.is_in_doubt = False
        elif self._was_sure and self._running is not None and surprises[best] >= _SUDDEN:
            # One part may well be like another, and the right shift may be out of sight.
            is_alike = found.partners[best] < _ROW or (
                math.hypot(*step) > TREMBLING and (is_other & is_of_a_row).any()
            )
            is_weak = (is_leap[best] and is_alike) or (self._was_exact and found.noise > _POOR_FIT)
            self.is_in_doubt = bool(is_weak or (is_rival & (found.partners > _ROW / 2)).any())
        else:
            self.is_in_doubt = bool((is_rival & is_of_a_row).any())
        is_sudden = change > float(self._tolerances(step, frames))
        self.has_leapt = is_sudden and (self.is_in_doubt or not self._was_sure)
        self._was_sure, self.is_steady = not self.is_in_doubt, not (self.is_in_doubt or is_sudden)
        return np.asarray(found.shifts[best])

    def _tolerances(self, steps: Array, frames: int) -> Array:
        return np.asarray(
            frames * _STEADY + _STEADY_BY_SPEED * np.hypot(*steps.T) + _STEADY_BY_JERK * self._jerk
        )

    def _surprises(self, found: Shifts, usual: Array, frames: int) -> Array:
        """How unlikely each shift is by itself. `usual` are the last step, the running one, and none."""
        steps = found.shifts + usual[0]
        changes = np.linalg.norm(steps[:, None] - usual, axis=2) / self._tolerances(usual, frames)
        before = _SUDDEN if self._running is None else _AS_BEFORE
        leasts = np.array([0 if self._was_sure else _SUDDEN, before, before])
        surprises = np.minimum((leasts + (_SUDDEN - _SURE) * changes**2).min(axis=1), _SUDDEN)
        if self._running is not None:  # a belt does not go sideways
            across = np.array([self._running[1], -self._running[0]]) / math.hypot(*self._running)
            surprises += _SUDDEN * (np.abs(steps @ across) > found.size)
        return np.asarray(surprises)

"""A frame's average over time, which follows what moves.

Each part of the average is first moved to where it now lies. Then it takes in as much of the new frame as
the two still differ by more than noise, so what cannot be followed is left as it came.
"""

import cv2
import numpy as np

from streamer.kernels import averaging, motion
from streamer.kernels.curves import ramp
from streamer.kernels.jit import Array
from streamer.media.convert import resample

# For the three kinds of change that `find_mismatch` judges. Most of a frame matches its average, so its own
# median tells what noise does, also in a key frame. The bounds hold when that is not so.
_LIMITS_BY_MEDIAN = np.array([3.6, 3.7, 1.45])
_LEAST_BY_NOISE, _LEAST_CODES = np.array([0.75, 0.25, 1.0]), np.array([0.45, 0.25, 0.35])
_MOST_BY_NOISE, _MOST_CODES = np.array([3.0, 1.5, 1.8]), np.array([6.0, 3.6, 3.6])
_MOVING_SHARE = 0.8  # of each frame, at least: what moves also turns and bends, which a shift cannot follow
_PANNING_SHARE = 0.19  # for what only goes with the camera
_AROUND = 7, 7  # blocks
_MAX_NOISINESS = 2.5  # of the darkest or lightest third of a picture, over what is usual
# In the dark a camera's white balance hunts, and gain would make that pump. So when all chroma jumps by a
# code or two and the luma by no more, the jump is taken out and then fades in.
_MAX_JUMP, _JUMP_KEPT = 2.5, 0.995
_FADING_LAG = 0.3, 2.0  # codes: the further the whole average trails the light, the closer it follows


class PlaneAverage:
    """The average of one plane, in fixed point. It has been halved `scales` times, down and across."""

    def __init__(self, first: Array, scales: tuple[int, int]) -> None:
        self.pixels, self.scales = averaging.fixed_point(first), scales
        self.variance = np.ones(averaging.block_shape(first.shape), np.float32)  # as a share of one frame's
        self.lag = self.jump = 0.0  # in codes: how far all of it trails the plane, and has lately jumped

    def add(self, plane: Array, noise: float, frames: float, mismatch: Array, may_jump: bool) -> None:
        """Take in a plane. Each block takes at least its `mismatch`, which is raised to what is found."""
        changes = averaging.block_changes(plane, self.pixels)
        samples = averaging.sampled_changes(changes)
        *medians, self.lag, _ = _medians(samples).tolist()
        least = np.maximum(noise * _LEAST_BY_NOISE, _LEAST_CODES)
        most = np.maximum(noise * _MOST_BY_NOISE, _MOST_CODES)
        limits = np.minimum(np.maximum(_LIMITS_BY_MEDIAN * medians, least), most).astype(np.float32)
        levels, sizes = _medians(samples[[4, 2]][:, samples[4].argsort()].reshape(2, 3, -1))
        factors = (sizes * (_LIMITS_BY_MEDIAN[2] / limits[2])).clip(1, _MAX_NOISINESS)
        noisiness = np.empty_like(self.variance)
        averaging.find_noisiness(changes, np.array([levels, factors], np.float32), noisiness)
        averaging.find_mismatch(changes, limits, noisiness, self.variance, mismatch)
        self.jump *= _JUMP_KEPT
        if may_jump and abs(self.jump + self.lag) < _MAX_JUMP:
            raise_by(self.pixels, round(self.lag * averaging.ONE_CODE), np.iinfo(self.pixels.dtype).max)
            self.jump, self.lag = self.jump + self.lag, 0.0
        min_share = max(1 / frames, ramp(abs(self.lag) / max(noise / 2, 1), *_FADING_LAG))
        weights = np.empty(mismatch.shape, np.int16)
        averaging.weigh_blocks(mismatch.ravel(), min_share, self.variance.ravel(), weights.ravel())
        averaging.accumulate(plane, weights, self.pixels)


class RunningAverage:
    """The averages of a luma plane and of any smaller chroma planes, which go where it goes."""

    def __init__(self, first: list[Array], chroma_scales: tuple[int, int]) -> None:
        luma, *chroma = first
        self.planes = [PlaneAverage(luma, (0, 0)), *(PlaneAverage(each, chroma_scales) for each in chroma)]
        self._shifts, self._turn = motion.no_shifts(luma.shape), 0
        self.moving: Array = np.zeros_like(self.planes[0].variance)  # for each block of the luma, in 0…1

    def add(self, planes: list[Array], noises: list[float], frames: float) -> None:
        """Take in a frame's planes, so that what stands still is averaged over so many `frames`."""
        self.moving = self._follow(planes[0])
        luma, *chroma = self.planes
        luma.add(planes[0], noises[0], frames, self.moving, may_jump=False)
        for average, plane, noise in zip(chroma, planes[1:], noises[1:], strict=True):
            moving = resample(self.moving, average.variance.shape, "area")
            average.add(plane, noise, frames, moving, may_jump=abs(luma.lag) < _MAX_JUMP)

    def _follow(self, plane: Array) -> Array:
        """Move the averages to where things lie in this luma. Returns each block's least share of it."""
        luma, shifts = self.planes[0], self._shifts
        self._turn += 1
        down, across = motion.follow(plane, luma.pixels, self.moving, self._turn, shifts)
        for average in self.planes:
            motion.shift(average.pixels, shifts, *average.scales, self._turn)
        # The kernel only copies, so it may take floats for integers.
        motion.shift(luma.variance.view(np.int32), shifts, 2, 2, self._turn)
        moved = (shifts[..., 0] != down) | (shifts[..., 1] != across)
        shares = np.where(moved, np.float32(_MOVING_SHARE), np.float32(_PANNING_SHARE * bool(down or across)))
        # The plain inside of a coat shows no change, but it moves if most around it does.
        around = cv2.blur(self.moving, _AROUND)
        return cv2.max(resample(shares, luma.variance.shape, "nearest"), around * around)


def raise_by(plane: Array, step: int, top: int) -> None:
    """Add a step of either sign to a plane, which stays within 0…`top`."""
    if step:
        plane.clip(max(-step, 0), top - max(step, 0), out=plane)
        plane += np.array(step).astype(plane.dtype)


def _medians(values: Array) -> Array:
    """Along the last axis. `np.median` takes several times as long."""
    middle = values.shape[-1] // 2
    return np.partition(values, middle)[..., middle]

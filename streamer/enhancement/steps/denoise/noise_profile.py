"""What kind of noise a frame holds: a sensor's grain, or the blocks and steps that a codec has left."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamer.enhancement.steps.noise import flatness_of
from streamer.kernels.curves import ramp
from streamer.kernels.histogram import subsample
from streamer.kernels.jit import Array
from streamer.kernels.noise import estimate_noise
from streamer.media.frame import Frame

SCALES = 5  # the widest is that of a macroblock
# In levels. Grain halves from each scale to the next; what is stronger than this and does not is texture.
_MAX_COARSE_NOISE = 2.0, 1.4
_DOUBTFUL_SHARE = 0.3  # of what is weaker and does not halve counts as noise, unless it changes over time
# What halving leaves: of fine texture such as grass, and of grain on a plain surface.
_PURE_GRAIN = 0.85, 0.65
_FRESH_SHARE = 0.2, 0.7  # of the noise that changes: from where it all counts as frozen, to where none does
CODEC_STEP = 0.5  # codes: what steps of one code amount to, as a standard deviation
_COARSE_DECAY = 0.5, 0.65  # from one scale to the next: for grain, and for noise that a camera has smeared
_QUIET_CHROMA = 0.6  # of the patches: colour has little texture, and none at all where it is crushed to grey
_COMPARED_PIXELS = 4000  # between two frames, which gives their noise to within a few percent
_QUIET_SHARE, _QUIET_MEAN = 0.8, 0.558  # the mean size of the smallest 80% of unit Gaussian samples
_CHANGE_MARGIN = 1.2  # grain is at most so many times what changes between frames


@dataclass(frozen=True)
class PlaneNoise:
    """Standard deviations in codes, at each scale from the finest."""

    grain: Array  # the part that halves with each scale, and so is surely noise
    total: Array  # with what may be texture
    flatness: float  # 0…1: how far a codec has flattened the noise into steps

    def deviations(self, freshness: float = 0.0) -> Array:
        """What to take for noise. Texture stays from frame to frame, so what is fresh is noise."""
        return np.asarray(self.grain + max(freshness, _DOUBTFUL_SHARE) * (self.total - self.grain))


@dataclass(frozen=True)
class NoiseProfile:
    luma: PlaneNoise
    grain: float  # in codes: what is surely noise in the luma, since it is white and does not stay
    freshness: float  # 0…1: how much of the noise is new in each frame; 0 for a first frame
    frame: Frame
    level: float

    @cached_property
    def planes(self) -> tuple[PlaneNoise, ...]:
        """The luma's noise and then the chroma's, which is measured only if it is asked for."""
        planes = [self.luma]
        for plane in self.frame.planes[1:]:
            fine, coarse = (
                estimate_noise(plane, 0, self.frame.format.top, halved, _QUIET_CHROMA)
                for halved in (False, True)
            )
            planes.append(_plane_noise(fine, coarse, self.level))
        return tuple(planes)


class NoiseMeter:
    def __init__(self) -> None:
        self._compared: Array | None = None

    def measure(self, frame: Frame, level: float) -> NoiseProfile:
        """Measure a frame's noise. `level` is how many codes will make one level."""
        format, changing = frame.format, self._changing(frame.luma)
        fine, coarse = (
            estimate_noise(frame.luma, format.black, format.white, halved) for halved in (False, True)
        )
        luma = _plane_noise(fine, coarse, level)
        grain = float(luma.grain[0]) * ramp(coarse / max(fine, 1e-9), *_PURE_GRAIN)
        if changing is None:
            return NoiseProfile(luma, grain, 0.0, frame, level)
        freshness = ramp(changing / max(fine, CODEC_STEP), *_FRESH_SHARE)
        return NoiseProfile(luma, min(grain, _CHANGE_MARGIN * changing), freshness, frame, level)

    def _changing(self, luma: Array) -> float | None:
        """The noise by how much pixels have changed since the last measurement, if there was one."""
        pixels = subsample(luma, max(math.isqrt(luma.size // _COMPARED_PIXELS), 1) | 1).astype(np.int32)
        before, self._compared = self._compared, pixels
        if before is None or before.shape != pixels.shape:
            return None
        sizes = np.sort(np.abs(pixels - before), axis=None)
        return float(sizes[: math.ceil(_QUIET_SHARE * sizes.size)].mean()) / (_QUIET_MEAN * math.sqrt(2))


def _plane_noise(fine: float, coarse: float, level: float) -> PlaneNoise:
    # Halving a picture quarters the variance of grain, and leaves that of texture much as it was.
    white, flatness = min(math.sqrt(max(fine**2 - coarse**2, 0) * 4 / 3), fine), flatness_of(fine)
    fine = min(fine, max(white, _MAX_COARSE_NOISE[0] * level))
    coarse = min(coarse, max(white / 2, _MAX_COARSE_NOISE[1] * level))
    decay = np.clip(coarse / max(fine, 1e-9), *_COARSE_DECAY)
    total = np.array([fine, *(coarse * decay ** np.arange(SCALES - 1))])
    return PlaneNoise(white / 2 ** np.arange(SCALES), total, flatness)

"""Motion-adaptive temporal denoising.

Each block is averaged over time for as long as it stays the same, and smoothed in space for as long as
its average is still short. A first frame has no past at all, so it is smoothed at several scales.
"""

from dataclasses import replace

import cv2
import numpy as np

from streamer.kernels.denoise import accumulate, block_differences, block_shape, wiener
from streamer.kernels.jit import Array
from streamer.kernels.noise import estimate_noise
from streamer.pictures.convert import resample
from streamer.pictures.frame import Format, Frame

_FRAMES_AVERAGED = 16
_LEAST_NOISE = 0.5  # codes: a decoder's rounding differs between frames even where nothing does
_WIENER_MARGIN = 1.6  # on the noise's variance, since 25 pixels estimate it only roughly
_SCALES = 3


class TemporalDenoiser:
    """Gives frames of at least 12 bits, so that the gain that follows finds the precision won here."""

    def __init__(self, strength: float) -> None:
        self._strength = strength
        self._format: Format | None = None
        self._planes: list[_PlaneAverage] = []

    def denoise(self, frame: Frame, noise: float) -> Frame:
        source = frame.format
        target = replace(source, depth=max(source.depth, 12))
        noises = [noise, *(estimate_noise(plane, 0, source.top) for plane in frame.planes[1:])]
        luma_gain, chroma_gain = target.span / source.span, target.chroma_span / source.chroma_span
        scalings = [(luma_gain, 0.0), *[(chroma_gain, target.neutral - source.neutral * chroma_gain)] * 2]
        if source != self._format:
            self._format = source
            self._planes = [_PlaneAverage(plane, _FRAMES_AVERAGED * self._strength) for plane in frame.planes]
            pictures = [
                self._coarsely_denoised(p.average, n) for p, n in zip(self._planes, noises, strict=True)
            ]
        else:
            moving = self._planes[0].add(frame.luma, noise, None)
            for average, plane, chroma_noise in zip(
                self._planes[1:], frame.planes[1:], noises[1:], strict=True
            ):
                average.add(plane, chroma_noise, moving)
            pictures = [plane.average for plane in self._planes]
        planes = (
            wiener(
                picture, plane.variance_left * np.float32(self._variance(plane_noise)), *scaling, target.top
            )
            for picture, plane, plane_noise, scaling in zip(
                pictures, self._planes, noises, scalings, strict=False
            )
        )
        return Frame(target, tuple(planes))

    def _variance(self, noise: float) -> float:
        return _WIENER_MARGIN * self._strength * noise**2

    def _coarsely_denoised(self, plane: Array, noise: float, scales: int = _SCALES) -> Array:
        """`plane` without the blotches that are too wide for the Wiener filter's window."""
        if scales == 1 or min(plane.shape) < 16:
            return plane
        half = resample(plane, ((plane.shape[0] + 1) // 2, (plane.shape[1] + 1) // 2), "area")
        variances = np.full(block_shape(half.shape), self._variance(noise / 2), np.float32)
        gain = np.float32(65535 / max(float(half.max()), 1.0))
        smooth = wiener(
            self._coarsely_denoised(half, noise / 2, scales - 1), variances, float(gain), 0, 65535
        )
        return np.asarray(plane + resample(smooth / gain - half, plane.shape, "bilinear"), np.float32)


class _PlaneAverage:
    def __init__(self, plane: Array, longest: float) -> None:
        self.average = plane.astype(np.float32)
        self.variance_left = np.ones(block_shape(plane.shape), np.float32)  # as a share of one frame's
        self._least_share = np.float32(1 / max(longest, 1))

    def add(self, plane: Array, noise: float, moving_elsewhere: Array | None) -> Array:
        """Take in a frame's plane, and give how surely each block moved, 0…1."""
        moving = self._motion(plane, max(noise, _LEAST_NOISE))
        if moving_elsewhere is not None:
            moving = np.maximum(moving, resample(moving_elsewhere, moving.shape, "area"))
        left = self.variance_left
        shares = np.maximum(np.maximum(left / (left + 1), self._least_share), moving)
        accumulate(plane, shares, self.average)
        self.variance_left = (1 - shares) ** 2 * left + shares**2
        return moving

    def _motion(self, plane: Array, noise: float) -> Array:
        # A block's mean shows small things, nine blocks' mean faint things, and the absolute difference
        # texture that slides. Each is judged against what is usual in this frame, since real noise is not
        # white; the bounds keep a pan, in which everything moves, from passing as noise.
        signed, absolute = block_differences(plane, self.average)
        near, wide = np.abs(signed), np.abs(cv2.blur(signed, (3, 3)))
        sliding: Array = cv2.blur(absolute, (3, 3))
        near *= 1 / _usual(near, 1.48, noise / 4, noise)
        wide *= 1 / _usual(wide, 1.48, noise / 12, noise / 2)
        sliding *= 8 / _usual(sliding, 1.0, noise * 0.8, noise * 1.5)
        deviations = np.maximum(np.maximum(near, wide), sliding - 8)
        return np.asarray(np.clip(deviations * 0.4 - 1.2, 0, 1), np.float32)  # none at 3σ, all at 5.5σ


def _usual(sizes: Array, factor: float, least: float, most: float) -> float:
    some = sizes.reshape(-1)[:: max(sizes.size // 1000, 1) | 1]
    return min(max(factor * float(np.partition(some, some.size // 2)[some.size // 2]), least), most)

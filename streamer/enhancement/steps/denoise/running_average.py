"""One plane's average over time, which leaves out what moves."""

import numpy as np

from streamer.enhancement.steps.denoise.noise_profile import SCALES
from streamer.kernels import averaging
from streamer.kernels.curves import ramp
from streamer.kernels.jit import Array
from streamer.kernels.pyramid import halved, halvings
from streamer.media.convert import resample

# What noise alone gives for the three kinds of change that `averaging.find_motion` judges: so many times
# their median, within two bounds. Each bound is so many times the frame's own noise, and at least so many
# codes, since a codec's steps are no fine noise.
_USUAL = ((1.48, (1 / 4, 0.3), (1, 2.0)), (1.48, (1 / 12, 0.2), (1 / 2, 1.2)), (1, (0.8, 0.6), (1.5, 3.0)))
_USUAL_KEPT = 0.95  # from frame to frame, since a codec repeats pictures and then catches up
_SUDDEN, _SLIGHT_CHANGE = (1.1, 1.4), 0.05  # times the recent median change, which is at least so many codes
_UNREST_FRAMES = 48  # long enough that a passer-by hardly counts
_FADING_LAG = 0.3, 2.0  # codes: the further the whole average trails the light, the closer it follows
# Of the blocks: when so many move, the rest probably do too, but too faintly to tell.
_PANNING_SHARE = 0.2, 0.45
_PANNING_FIT = 0.06, 0.2  # the share of the change that a shift explains: from chance, to a moving camera
_PANNING_KEPT = 0.9  # from frame to frame
_REGIONS, _POINTS = 4, 14  # on each side: parts that may each shift their own way, and points in each
_MIN_PANNING = 0.05  # less is chance, and would only shorten the average


class RunningAverage:
    """The average of one plane over time.

    `pyramid` holds the average and its halvings, in fixed point. It starts after `scale` halvings.
    """

    def __init__(self, first: Array, scale: int) -> None:
        self.scale = scale
        self.pyramid = halvings(averaging.fixed_point(self._sized(first)), SCALES - scale)
        self.variance = np.ones(self.blocks.shape, np.float32)  # as a share of one frame's
        self.panning = 0.0  # how surely the camera moves
        self._unrest = np.ones_like(self.variance)
        self._usual = np.zeros(3, np.float32)
        self._recent_change, self._count = 0.0, 0

    @property
    def blocks(self) -> Array:
        """The average of each block."""
        return self.pyramid[2]

    def add(self, plane: Array, deviations: Array, frames: float, moving_luma: Array | None = None) -> Array:
        """Take in a plane with noise of `deviations` at each scale. Gives how surely each block moved."""
        plane, average, shape = self._sized(plane), self.pyramid[0], self.variance.shape
        changes = averaging.block_changes(plane, average)
        medians = averaging.median_changes(changes).tolist()
        refresh = self._learn_what_is_usual(medians[:3], float(deviations[self.scale]))
        moving = (
            np.zeros(shape, np.float32)
            if moving_luma is None
            else resample(moving_luma, shape, "area").copy()
        )
        learning = 1 / min(self._count + 4, _UNREST_FRAMES)
        averaging.find_motion(changes, self._usual, learning, refresh, self.variance, self._unrest, moving)
        if moving_luma is None:
            self._look_for_a_pan(changes[0], moving)
        fading = ramp(abs(medians[3]) / max(float(deviations[1]), 1), *_FADING_LAG)
        weights = np.empty(shape, np.int16)
        averaging.weigh_blocks(
            moving.ravel(), max(1 / frames, fading), self.variance.ravel(), weights.ravel()
        )
        averaging.accumulate(plane, weights, average)
        self.pyramid = halvings(average, SCALES - self.scale)
        return moving

    def _learn_what_is_usual(self, medians: list[float], noise: float) -> float:
        """Gives how surely the codec has just sent the whole picture anew.

        A key frame is told by its jump, which is sudden and everywhere. A decoder's flag would miss the
        other frames that do the same, and a program that hands us arrays has none.
        """
        # The upper bounds keep a quick pan, which is everywhere too, from passing as noise.
        for kind, (by_median, least, most) in enumerate(_USUAL):
            usual = min(
                max(medians[kind] * by_median, noise * least[0], least[1]), max(noise * most[0], most[1])
            )
            self._usual[kind] = max(usual, self._usual.item(kind) * _USUAL_KEPT)
        refresh = ramp(medians[2] / (self._recent_change + _SLIGHT_CHANGE), *_SUDDEN)
        self._recent_change = max(medians[2], self._recent_change * _USUAL_KEPT)
        self._count += 1
        return refresh

    def _look_for_a_pan(self, change: Array, moving: Array) -> None:
        """Mark every block as moving if the camera moves, however faint its texture."""
        fits = np.empty((_REGIONS, _REGIONS))
        averaging.fit_shifts(self.blocks, change, _POINTS, fits)
        shifted = ramp(float(np.sort(fits, axis=None)[fits.size // 2]), *_PANNING_FIT)
        crowded = ramp(float(moving[::4, ::4].mean()), *_PANNING_SHARE) / 2
        self.panning = max(shifted, crowded, self.panning * _PANNING_KEPT)
        if self.panning > _MIN_PANNING:
            np.maximum(moving, np.float32(self.panning), out=moving)

    def _sized(self, plane: Array) -> Array:
        for _ in range(self.scale):
            plane = halved(plane)
        return plane

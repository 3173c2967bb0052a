"""Planning a mask by level or by colour: Otsu, peaks, a Gaussian mixture or a fixed threshold."""

from typing import Any

import numpy as np

from streamer.enhancement.smoothing import Smoother
from streamer.enhancement.steps.segment.labelling import Labelling, class_values
from streamer.enhancement.steps.segment.settings import Segment
from streamer.kernels.histogram import histogram, quantiles
from streamer.kernels.jit import Array
from streamer.kernels.mixture import Mixture, classify, fit_mixture
from streamer.kernels.otsu import class_statistics, otsu_thresholds
from streamer.kernels.peaks import peak_thresholds, smooth

_LEVELS = np.arange(256, dtype=np.float64)
_HYSTERESIS = 0.8  # a division that stood in the last frame needs only this share of the contrast
_COLOUR_POINTS = 4096  # pixels, which leaves hundreds for each of five classes
_FIRST_ITERATIONS, _LATER_ITERATIONS = 300, 5  # of a mixture's fit; a later one starts from the last
# In standard deviations of the noise.
_CLASS_DISTANCE = 3  # the halves of pure noise lie only 1.6 apart
_NOISE_BY_SPREAD = 1.66  # each half of pure noise keeps a spread of 0.6
_NOISE_REACH, _MIN_NOISE_REACH = 6.5, 5  # no pixel of an empty frame gets so far; and with a part in view
_FLANK, _FLANK_DEVIATIONS = 0.95, 1.645  # the quantile by which the ground's own deviation is measured
_NOISE_TAILS = 0.75  # the least share of the noise that counts, since denoising leaves long tails
_PART_QUANTILE = 0.7  # of a small part's pixels: above its blurred rim, so its true level
# How much of each parameter of a mixture moves a boundary by about a level.
_WEIGHT_STEP, _FACTOR_STEP, _MEAN_STEP = 0.03, 0.1, 0.5


class Segmenter:
    """Divides the frames of one stream into classes.

    Every method would divide pure noise in two, so each frame is first asked whether it has classes. If it
    has none, the threshold is put just out of the noise's reach. That gives an empty mask, and still finds a
    part too small to show in the histogram or even in the sample.
    """

    def __init__(self, settings: Segment) -> None:
        self._settings = settings
        self._dark = settings.foreground == "dark"
        values = class_values(settings.class_count)
        self._values = values[::-1].copy() if self._dark else values
        self.reset()

    def reset(self) -> None:
        self.is_divided = False
        self._last_good: float | None = None
        self._mixture: Mixture | None = None

    def plan(
        self, planes: tuple[Array, ...], counted: Array, noise: float, smoother: Smoother
    ) -> tuple[Labelling, dict[str, Any]]:
        """The labelling and its measurements, from the enhanced 8-bit sample: luma, and perhaps chroma."""
        settings = self._settings
        if not smoother.active:
            self.reset()
        counts = histogram(planes[0], counted)
        if settings.method == "fixed":
            return self._by_thresholds(counts, [settings.threshold])
        self.is_divided = self._has_classes(counts, noise) or any(
            self._has_classes(histogram(plane, counted), noise) for plane in planes[1:]
        )
        if not self.is_divided:
            return self._by_thresholds(
                counts, [self._beyond_the_noise(counts, noise)] * (settings.classes - 1)
            )
        if settings.method == "gmm":
            return self._by_mixture(planes, counted, counts, smoother)
        found = smoother.steady("thresholds", np.array(self._thresholds(counts), np.float64)).tolist()
        self._last_good = found[0 if self._dark else -1]
        return self._by_thresholds(counts, found)

    def _has_classes(self, counts: Array, noise: float) -> bool:
        if self._settings.min_contrast == 0:
            return True
        split = class_statistics(_LEVELS, counts, otsu_thresholds(counts))
        if min(split.weights) == 0:
            return False
        noise = min(noise, _NOISE_BY_SPREAD * float(np.sqrt(np.dot(split.weights, split.variances))))
        needed = max(self._settings.min_contrast, _CLASS_DISTANCE * noise) * (
            _HYSTERESIS if self.is_divided else 1
        )
        return split.means[1] - split.means[0] >= needed

    def _beyond_the_noise(self, counts: Array, noise: float) -> float:
        toward = counts[::-1] if self._dark else counts  # turned so that the foreground is bright
        ground, flank = quantiles(toward, np.array([0.5, _FLANK]))
        deviation = max((flank - ground + 0.5) / _FLANK_DEVIATIONS, _NOISE_TAILS * noise)
        threshold = min(ground + max(self._settings.min_contrast, _NOISE_REACH * deviation), 255.0)
        beyond = toward[int(threshold) + 1 :]
        if beyond.any():  # a small part: its edge lies halfway up
            part = int(threshold) + 1 + int(quantiles(beyond, np.array([_PART_QUANTILE]))[0])
            threshold = max((ground + part) / 2, ground + _MIN_NOISE_REACH * deviation)
        elif self._last_good is not None:
            threshold = max(threshold, 254 - self._last_good if self._dark else self._last_good)
        return float(254 - int(threshold) if self._dark else int(threshold))

    def _thresholds(self, counts: Array) -> list[int]:
        settings = self._settings
        if settings.method == "peaks":
            smoothed = smooth(counts, settings.peak_window, "triangle")
            found = peak_thresholds(smoothed, settings.classes, settings.peak_window, settings.peak_rule)
            if len(found) == settings.classes - 1:
                return found
        # Across an empty stretch all thresholds tie. The middle one is safest from pixels not sampled.
        return [
            threshold + int(np.argmax(counts[threshold + 1 :] > 0)) // 2 if threshold < 255 else threshold
            for threshold in otsu_thresholds(counts, settings.classes)
        ]

    def _by_thresholds(self, counts: Array, thresholds: list[float]) -> tuple[Labelling, dict[str, Any]]:
        values = self._values[np.searchsorted(thresholds, _LEVELS)]
        return Labelling(values), threshold_measurements(counts, thresholds)

    def _by_mixture(
        self, planes: tuple[Array, ...], counted: Array, counts: Array, smoother: Smoother
    ) -> tuple[Labelling, dict[str, Any]]:
        if len(planes) == 1:
            points, weights = _LEVELS[counts > 0, None], counts[counts > 0]
        else:
            pixels = [plane[counted > 0] if counted.size else plane.reshape(-1) for plane in planes]
            points = np.stack([each[:: max(each.size // _COLOUR_POINTS, 1) | 1] for each in pixels], axis=1)
            weights = np.ones(len(points))
        start = self._mixture if self._mixture and self._mixture.means.shape[1] == len(planes) else None
        luma_only = np.eye(len(planes))[0]
        self._mixture = fit_mixture(
            points,
            weights,
            len(self._values),
            1.0,
            start,
            _LATER_ITERATIONS if start else _FIRST_ITERATIONS,
            luma_only,
        )
        mixture = self._steadied(self._mixture, smoother)
        measurements = _class_measurements(mixture.weights, mixture.means[:, 0], mixture.covariances[:, 0, 0])
        if len(planes) > 1:
            return Labelling(self._values, mixture), measurements
        values = self._values[classify(_LEVELS[:, None], mixture)]
        return Labelling(values), {"thresholds": _LEVELS[:-1][np.diff(values) != 0].tolist(), **measurements}

    def _steadied(self, mixture: Mixture, smoother: Smoother) -> Mixture:
        # Cholesky factors are in levels, and any blend of them is still a valid covariance.
        steady = smoother.steady
        weights = np.exp(steady("weights", np.log(np.maximum(mixture.weights, 1e-9)), _WEIGHT_STEP))
        factors = steady("factors", np.linalg.cholesky(mixture.covariances), _FACTOR_STEP)
        means = steady("means", mixture.means, _MEAN_STEP)
        return Mixture(weights / weights.sum(), means, factors @ factors.transpose(0, 2, 1))


def threshold_measurements(counts: Array, thresholds: list[float]) -> dict[str, Any]:
    statistics = class_statistics(_LEVELS, counts, thresholds)
    return {
        "thresholds": thresholds,
        "separability": statistics.separability,
        **_class_measurements(statistics.weights, statistics.means, statistics.variances),
    }


def _class_measurements(weights: Any, means: Any, variances: Any) -> dict[str, Any]:
    columns = {"class_weights": weights, "class_means": means, "class_variances": variances}
    return {name: [float(value) for value in column] for name, column in columns.items()}

"""The step that evens out the light, by a picture of the empty scene or by an estimate from the frame."""

from functools import lru_cache

import cv2
import numpy as np

from streamer.enhancement.smoothing import Smoother
from streamer.enhancement.step import Needs
from streamer.inspection.area import Area
from streamer.kernels.colour import amplify
from streamer.kernels.jit import Array
from streamer.media.arrays import as_integers, checked_image, frame_from_image
from streamer.media.convert import convert, resample, with_luma
from streamer.media.frame import Frame
from streamer.validation import Section

_GRID = (30, 40)  # rows and columns of points at which the light is estimated
_MAX_GAIN = 4.0  # either way; what is further off is an object or a deep shadow, not uneven light
_REFERENCE_BLUR = 1.5  # σ in pixels, or the reference's noise would be printed on every frame
_ESTIMATE_SECONDS = 0.03  # a faster camera's frames share an estimate of the light's shape
# A Gaussian's σ, over the lower quartile of its absolute deviations. On a full tray most slopes are edges.
_DEVIATION_BY_QUARTILE = 3.14
_OUTLYING_SLOPE, _OUTLYING_LEVEL = 4.7, 3.5  # deviations from the fit, beyond which a point has no say
_MIN_SUPPORT = 0.1  # of a neighbourhood: where less lies on the commonest surface, the first guess stays
_DARKEST = 3 / 255  # below this, levels are mostly offset and noise, and say little of the light
_MIN_STEP = 0.03  # in the logarithm: what differs by less is the same surface
_MIN_POINTS = 50  # within the inspected area; fewer cannot tell light from parts
_SPREAD = 2.5  # grid steps over which the estimate may bend


class FlatField(Section):
    estimate: bool = False
    """Evens out the light, which is estimated from each frame. It suits a plain background, such as a belt.
    """


class FlatFieldStep:
    """`reference` is the gains that a picture of the empty scene gave."""

    def __init__(self, settings: FlatField, reference: Array | None) -> None:
        self._settings, self._reference = settings, reference
        self._estimate: Array | None = None
        self._age = 0.0  # of the estimate, in seconds

    @property
    def needs(self) -> Needs:
        is_on = self._settings.estimate or self._reference is not None
        return Needs.LUMA | Needs.EVERY_FRAME if is_on else Needs.NOTHING

    def evened(
        self, frame: Frame, area: Area | None, is_light_known: bool, smoother: Smoother
    ) -> tuple[Frame, Array | None]:
        """The frame, and the estimated gains."""
        frame = frame if self._reference is None else flattened(frame, self._reference)
        if is_light_known or not self._settings.estimate:
            return frame, None
        self._age += smoother.interval
        if self._estimate is None or self._age >= _ESTIMATE_SECONDS or not smoother.active:
            slowness = smoother.interval / self._age  # this one step stands for all since the last
            light = smoother.steady("light", estimate_light(frame, area), 1 / 255, slowness=slowness)
            self._estimate, self._age = gains_for(light), 0.0
        return flattened(frame, self._estimate), self._estimate


def reference_gains(reference: Frame) -> Array:
    """The gains that bring each pixel of an empty scene to its mean."""
    grey = convert(reference, chroma="none", matrix="601", full_range=True).luma.astype(np.float32)
    smooth = cv2.GaussianBlur(grey, (0, 0), _REFERENCE_BLUR)
    if not smooth.any():
        raise ValueError("is black all over; it must show the empty scene, lit")
    mean = float(smooth.mean())
    return np.asarray(mean / smooth.clip(mean / _MAX_GAIN, mean * _MAX_GAIN), np.float32)


def gains_of_image(image: Array, name: str) -> Array:
    frame = frame_from_image(as_integers(checked_image(image, name)))
    try:
        return reference_gains(frame)
    except ValueError as error:
        raise ValueError(f"{name} {error}") from None


def estimate_light(frame: Frame, area: Area | None = None) -> Array:
    """The light's logarithm on a coarse grid, with a mean of 0.

    Light changes gently, and surfaces in steps. So a first guess is fitted to the slopes between neighbours,
    leaving out the steep ones, which holds however much of the frame is covered. It is then bent to follow
    the commonest surface.
    """
    format = frame.format
    shape = min(_GRID[0], format.height), min(_GRID[1], format.width)
    points = (resample(frame.luma, shape, "nearest").astype(np.float32) - format.black).clip(0)
    inside = resample(area.at(format.shape).inside, shape, "nearest") > 0 if area else np.ones(shape, bool)
    if min(shape) < 4 or (area and np.count_nonzero(inside) < _MIN_POINTS):
        return np.zeros(shape, np.float32)
    darkest = _DARKEST * (format.span if format.depth == 8 else max(float(points[inside].max()), 255))
    if _median(points[inside]) < darkest:
        return np.zeros(shape, np.float32)
    logs = np.log(np.maximum(points, darkest / 2))
    light, scatter = _fitted_to_slopes(logs, inside)
    light += _median((logs - light)[inside])
    for _ in range(4):
        rest = logs - light
        weights = _biweights(rest, _OUTLYING_LEVEL * scatter + _MIN_STEP) * inside
        light += _blurred(rest * weights) / (_blurred(weights) + _MIN_SUPPORT)
    within = light[inside]
    return np.asarray(light.clip(within.min(), within.max()) - within.mean(), np.float32)


def gains_for(light: Array) -> Array:
    return np.asarray(np.exp(-light).clip(1 / _MAX_GAIN, _MAX_GAIN), np.float32)


def flattened(frame: Frame, gains: Array) -> Frame:
    """The frame with its brightness multiplied by `gains`, a map of any size."""
    format = frame.format
    shape = min(len(gains), format.height), format.width
    gains = resample(gains, shape, "area" if gains.size > frame.luma.size else "bilinear")
    return with_luma(frame, amplify(frame.luma, gains, format.black, format.white), format)


def _median(values: Array) -> float:
    """The median, in a fifth of the time that NumPy's takes on so few values."""
    return float(np.partition(values, values.size // 2, axis=None)[values.size // 2])


def _fitted_to_slopes(logs: Array, inside: Array) -> tuple[Array, float]:
    """A quadratic surface, and the scatter of the points about it."""
    terms, term_slopes = _quadratic(logs.shape)
    slopes = _slopes(logs)
    if not inside.all():
        known = np.isfinite(_slopes(np.where(inside, 0, np.nan)))
        if not known.any():
            return np.zeros_like(logs), 0.0
        slopes, term_slopes = slopes[known], term_slopes[:, known]
    rest, scatter = slopes, 0.0
    for _ in range(3):
        scatter = _DEVIATION_BY_QUARTILE * float(np.partition(np.abs(rest), rest.size // 4)[rest.size // 4])
        weighted = term_slopes * _biweights(rest, _OUTLYING_SLOPE * scatter + _MIN_STEP)
        factors = np.linalg.solve(weighted @ term_slopes.T + 1e-6 * np.eye(len(terms)), weighted @ slopes)
        rest = slopes - factors @ term_slopes
    return (factors @ terms.reshape(len(terms), -1)).reshape(logs.shape).astype(np.float32), scatter / 2**0.5


@lru_cache(maxsize=4)
def _quadratic(shape: tuple[int, int]) -> tuple[Array, Array]:
    y, x = np.meshgrid(np.linspace(-1, 1, shape[0]), np.linspace(-1, 1, shape[1]), indexing="ij")
    terms = np.array([x, y, x * x, x * y, y * y])
    return terms, np.array([_slopes(term) for term in terms])


def _slopes(grid: Array) -> Array:
    return np.concatenate(((grid[1:] - grid[:-1]).ravel(), (grid[:, 1:] - grid[:, :-1]).ravel()))


def _biweights(residuals: Array, limit: float) -> Array:
    return np.asarray(np.maximum(1 - (residuals / limit) ** 2, 0) ** 2)


def _blurred(grid: Array) -> Array:
    return cv2.GaussianBlur(grid, (0, 0), _SPREAD, borderType=cv2.BORDER_REPLICATE)

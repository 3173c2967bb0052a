"""Planning a mask of what moves, from a model of the background."""

import math

import cv2
import numpy as np

from streamer.enhancement.prepared import Prepared
from streamer.enhancement.steps.segment.labelling import Labelling, chroma_of, class_values
from streamer.enhancement.steps.segment.moving_blobs import MovingBlobs
from streamer.enhancement.steps.segment.settings import Segment
from streamer.inspection.area import Area
from streamer.inspection.settings import Inspect
from streamer.kernels.background import new_model, update_background
from streamer.kernels.jit import Array
from streamer.media.convert import resample

_MAX_PIXELS = 1_000_000  # the model takes 36 bytes for each
_THUMBNAIL = (18, 32)  # rows and columns of the cells by which the exposure is followed
_SHADOW_WHEN_COUNTING = 0.3  # a change by less than this share is a vehicle's shadow
_COARSER, _TINT = 2, 0.1  # times, for colour; and the share of 128 steps by which a shadow may tint
_MAX_GAIN_CHANGE = 4.0  # either way; beyond it the model no longer fits the picture


def learning_rate(frames_seen: int, frames_remembered: float) -> float:
    """The share of the model that a frame replaces. It is large at first, so the model is soon of use."""
    return 1 / max(min(2 * frames_seen, frames_remembered), 2)


class MotionFinder:
    def __init__(self, settings: Segment) -> None:
        self._settings = settings
        self._model: Array | None = None
        self._colour_models: list[Array] = []
        self._frames_seen = 0
        self._gain = 1.0
        self._usual: Array | None = None  # a thumbnail of the background
        self._blobs = MovingBlobs(settings.memory_seconds)

    def plan(self, prepared: Prepared, gain: float, inspect: Inspect, interval: float) -> Labelling:
        """The mask of what moves. It is made before tone, whose adapting would look like motion.

        The tone step's `gain` when the model began sets its scale, so it works in the dark and at any depth.
        """
        luma, span, area = prepared.frame.luma, prepared.frame.format.span, prepared.area
        shrink = math.ceil(math.sqrt(luma.size / _MAX_PIXELS))
        luma = resample(luma, (-(-luma.shape[0] // shrink), -(-luma.shape[1] // shrink)), "area")
        if prepared.lighting.blind_reason:  # nothing is learnt in the dark
            return _labelling(np.zeros(luma.shape, np.uint8))
        if self._model is None or not 1 / _MAX_GAIN_CHANGE < gain / self._gain < _MAX_GAIN_CHANGE:
            self._model, self._frames_seen, self._gain = new_model(luma.shape), 0, gain
            self._usual, self._blobs = None, MovingBlobs(self._settings.memory_seconds)
            self._colour_models = []
        self._frames_seen += 1
        counting = inspect.is_on
        rate = learning_rate(self._frames_seen, self._settings.memory_seconds / interval)
        scale = self._gain * 255 / span / self._exposure(luma, span, rate, area)
        shadow = self._settings.shadow
        shadow = _SHADOW_WHEN_COUNTING * counting if shadow is None else shadow
        held = self._blobs.held(luma.shape) if counting else None
        mask = update_background(self._model, luma, scale, rate, self._settings.deviations, shadow, held)
        if counting:
            self._mark_other_colours(mask, chroma_of(prepared.frame), rate)
        if area:
            mask &= area.at(mask.shape).inside
        return _labelling(self._blobs.mended(mask, luma, scale, interval, inspect.line) if counting else mask)

    @property
    def has_learnt_objects(self) -> bool:
        """Whether the model still remembers what was in view as it began, and so may break or hide others."""
        return self._blobs.unsure_seconds > 0

    def _mark_other_colours(self, mask: Array, chroma: tuple[Array, ...], rate: float) -> None:
        """What is no lighter or darker than a shadow may still be of another colour."""
        shape = -(-mask.shape[0] // _COARSER), -(-mask.shape[1] // _COARSER)
        self._colour_models = self._colour_models or [new_model(shape) for _ in chroma]
        held = self._blobs.held(shape)
        for model, whole in zip(self._colour_models, chroma, strict=False):
            plane = resample(whole, shape, "area")
            # The median follows the camera's white balance.
            plane = cv2.convertScaleAbs(plane, beta=128 - float(np.median(plane[::4, ::4])))
            found = update_background(model, plane, 1, rate, self._settings.deviations, _TINT, held)
            mask |= resample(found, mask.shape, "nearest")

    def _exposure(self, luma: Array, span: int, rate: float, area: Area | None) -> float:
        """How much brighter than usual most of the picture is: a camera dims all for a white car."""
        cells, counted = _cells(luma, area)
        cells += span / 255
        usual = cells if self._usual is None else self._usual
        exposure = min(
            max(float(np.median((cells / usual)[counted])), 1 / _MAX_GAIN_CHANGE), _MAX_GAIN_CHANGE
        )
        self._usual = usual + rate * (cells / exposure - usual)
        return exposure


def _cells(plane: Array, area: Area | None) -> tuple[Array, Array]:
    """A thumbnail, and which of its cells lie most within the inspected area."""
    cells, shares = (
        resample(
            resample(each, (4 * _THUMBNAIL[0], 4 * _THUMBNAIL[1]), "nearest").astype(np.float32),
            _THUMBNAIL,
            "area",
        )
        for each in (plane, area.at(plane.shape).inside if area else np.ones(_THUMBNAIL, np.uint8))
    )
    return cells, shares >= shares.max()


def _labelling(mask: Array) -> Labelling:
    return Labelling(class_values(2), moving=np.packbits(mask, axis=1), moving_width=mask.shape[1])

"""The plans of segmentation, each of which renders a mask."""

import cv2
import numpy as np

from streamer.enhancement.step import Canvas, StepPlan
from streamer.enhancement.steps.segment.belt import Belt, find_belt
from streamer.enhancement.steps.segment.labelling import Labelling, classes_of, confined, inspected_pixels
from streamer.enhancement.steps.segment.local import without_background
from streamer.enhancement.steps.segment.own_thresholds import with_own_thresholds
from streamer.enhancement.steps.segment.thresholds import threshold_measurements
from streamer.inspection.area import Area
from streamer.kernels.histogram import EVERYWHERE, histogram
from streamer.kernels.jit import Array

_BACKGROUND_DEVIATIONS = 4  # of the noise, within which a pixel is taken for background


class SegmentPlan(StepPlan, frozen=True):
    labelling: Labelling
    bars: tuple[int, int]
    area: Area | None

    def render(self, canvas: Canvas) -> None:
        classes, marked = classes_of(canvas.source, canvas.levels, self.labelling)
        canvas.classes = canvas.mask = confined(classes, self.bars, self.area)
        canvas.marked = None if self.area or any(self.bars) else marked


class ObjectsPlan(StepPlan, frozen=True):
    """Marks all that stands out from the belt, and then finds each object's own outline."""

    belt: Belt
    dark: bool
    bars: tuple[int, int]
    area: Area | None

    def render(self, canvas: Canvas) -> None:
        self.mark(canvas, canvas.levels.as_8_bits(), uneven=False)

    def mark(self, canvas: Canvas, image: Array, uneven: bool) -> None:
        turned = confined(~image if self.dark else image.copy(), self.bars, self.area)
        mask = cv2.threshold(turned, int(self.belt.threshold), 255, cv2.THRESH_BINARY)[1]
        canvas.classes = canvas.mask = with_own_thresholds(mask, turned, self.belt, uneven)


class LocalPlan(StepPlan, frozen=True):
    """The same on the picture without its local background, which is too much work for the planner."""

    window: int
    noise: float
    min_contrast: float
    dark: bool
    bars: tuple[int, int]
    area: Area | None

    def render(self, canvas: Canvas) -> None:
        image = canvas.levels.as_8_bits()
        inside = inspected_pixels(image.shape, self.bars, self.area)
        tolerance = max(self.min_contrast / 2, _BACKGROUND_DEVIATIONS * self.noise, 1)
        even = without_background(image, self.window, self.dark, tolerance, inside)
        counts = histogram(even, EVERYWHERE if inside is None or not inside.any() else inside)
        # An opening has no shadows left, so its rim has nothing to tell.
        belt = find_belt(
            counts[::-1].copy() if self.dark else counts,
            np.empty(0),
            self.noise,
            self.min_contrast,
            self.dark,
        )
        ObjectsPlan(belt, self.dark, self.bars, self.area).mark(canvas, even, uneven=True)
        canvas.measurements |= threshold_measurements(counts, [unturned(belt.threshold, self.dark)])


def unturned(threshold: float, dark: bool) -> float:
    return float(254 - int(threshold) if dark else int(threshold))

"""The step that tidies the mask, and tells its objects apart."""

import cv2

from streamer.enhancement.prepared import Prepared
from streamer.enhancement.step import Canvas, StepPlan
from streamer.enhancement.steps.segment.labelling import class_values
from streamer.enhancement.steps.segment.step import PlannedMask
from streamer.inspection.area import Area
from streamer.inspection.cleaning import Cleaning, find_objects, plan_cleaning, reshaped
from streamer.inspection.settings import Clean


class CleanPlan(StepPlan, frozen=True):
    cleaning: Cleaning
    first_class: int  # the mask's value for pixels that cleaning adds
    finds_objects: bool
    area: Area | None

    def render(self, canvas: Canvas) -> None:
        assert canvas.mask is not None
        mask = reshaped(canvas.mask, self.cleaning, self.first_class)
        if self.area and mask is not canvas.mask:  # closing and filling may reach beyond it
            mask &= self.area.at(mask.shape).inside
        if self.finds_objects:
            canvas.objects = find_objects(mask, self.cleaning)
            mask = canvas.objects.mask
        canvas.mask = mask
        marked = canvas.marked if mask is canvas.classes else None
        canvas.measurements["foreground"] = (cv2.countNonZero(mask) if marked is None else marked) / mask.size


def plan_clean(settings: Clean, prepared: Prepared, mask: PlannedMask, inspecting: bool) -> CleanPlan:
    cleaning = plan_cleaning(settings, prepared.frame.format.shape, inspecting, mask.is_of_motion)
    finds_objects = inspecting or cleaning.split or cleaning.min_area > 1
    return CleanPlan(cleaning, int(class_values(mask.classes)[1]), finds_objects, prepared.area)

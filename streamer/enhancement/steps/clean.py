"""The step that tidies the mask, and tells its objects apart."""

import cv2

from streamer.enhancement.step import Canvas, Context, Step, StepPlan
from streamer.enhancement.steps.segment.labelling import class_values
from streamer.inspection.area import Area
from streamer.inspection.cleaning import Cleaning, find_objects, plan_cleaning, reshaped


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


class CleanStep(Step):
    @property
    def is_on(self) -> bool:
        return self.settings.segment.method != "none"

    def plan(self, context: Context) -> CleanPlan:
        segment, inspecting = self.settings.segment, self.settings.inspect.is_on
        moving = segment.method == "background"
        cleaning = plan_cleaning(self.settings.clean, context.frame.format.shape, inspecting, moving)
        finds_objects = inspecting or cleaning.split or cleaning.min_area > 1
        return CleanPlan(cleaning, int(class_values(segment.class_count)[1]), finds_objects, context.area)

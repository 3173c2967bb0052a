"""The step that measures the mask's objects. Following them needs order, so the sink does that."""

from streamer.enhancement.step import Canvas, Context, Step, StepPlan
from streamer.enhancement.steps.segment.labelling import class_values
from streamer.inspection.calibration import Calibration
from streamer.inspection.measuring import InspectionRules, measure_objects


class InspectPlan(StepPlan, frozen=True):
    rules: InspectionRules
    class_count: int

    def render(self, canvas: Canvas) -> None:
        assert canvas.objects is not None
        assert canvas.classes is not None
        values = class_values(self.class_count)
        found = canvas.detections = measure_objects(
            canvas.objects, canvas.levels.as_8_bits(), canvas.classes, values, self.rules
        )
        canvas.measurements |= {"objects": len(found.shapes), "blind": found.blind_reason}


class InspectStep(Step):
    def plan(self, context: Context) -> InspectPlan | None:
        wanted, segment = self.settings.inspect, self.settings.segment
        if not wanted.is_on or segment.method == "none":
            return None
        scale, explanation = self._scale(context)
        area, shape = context.area, context.frame.format.shape
        reasons = (
            "wrong_calibration" if explanation else None,
            "line_outside" if wanted.line and area and not area.at(shape).meets(wanted.line) else None,
            "damaged_frame" if context.source.damaged else None,
            "too_noisy" if context.noise * 255 > wanted.max_noise else None,
            context.blind_reason,
        )
        rules = InspectionRules(
            wanted.line,
            area,
            scale,
            wanted.max_objects,
            wanted.ranges,
            wanted.count,
            on_a_belt=segment.method != "background",
            blind_reason=next(filter(None, reasons), None),
            explanation=explanation,
            is_black=context.is_black,
        )
        return InspectPlan(rules, segment.class_count)

    def _scale(self, context: Context) -> tuple[float | Calibration | None, str | None]:
        """What turns this frame's pixels into millimetres, or else why the calibration cannot."""
        calibration = self.options.calibration
        if calibration is None:
            return self.settings.inspect.mm_per_pixel, None
        source, resized = (
            (each.format.width, each.format.height) for each in (context.source, context.frame)
        )
        if calibration.size in (source, resized):
            return calibration.resized(resized), None
        made_for, given = ("{}x{}".format(*size) for size in (calibration.size, source))
        return None, f"the calibration is for frames of {made_for}, but these are {given}; calibrate again"

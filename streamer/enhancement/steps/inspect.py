"""The step that measures the mask's objects. Following them needs order, so the sink does that."""

from streamer.enhancement.step import Canvas, Context, Step, StepPlan
from streamer.enhancement.steps.segment.labelling import class_values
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
        noisy = context.noise * 255 > wanted.max_noise
        rules = InspectionRules(
            wanted.line,
            wanted.region,
            wanted.mm_per_pixel,
            wanted.max_objects,
            wanted.ranges,
            on_a_belt=segment.method != "background",
            blind_reason="damaged_frame" if context.source.damaged else "too_noisy" if noisy else None,
        )
        return InspectPlan(rules, segment.class_count)

"""The step that measures the mask's objects. Following them needs order, so the sink does that."""

from streamer.enhancement.prepared import Prepared
from streamer.enhancement.step import Canvas, StepPlan
from streamer.enhancement.steps.segment.labelling import class_values
from streamer.enhancement.steps.segment.step import PlannedMask
from streamer.inspection.calibration import Calibration
from streamer.inspection.measuring import InspectionRules, measure_objects
from streamer.inspection.settings import Inspect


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


def plan_inspect(
    settings: Inspect, prepared: Prepared, mask: PlannedMask, calibration: Calibration | None
) -> InspectPlan | None:
    if not settings.is_on:
        return None
    scale, explanation = _fitted(calibration, prepared) if calibration else (settings.mm_per_pixel, None)
    area, shape = prepared.area, prepared.frame.format.shape
    reasons = (
        "wrong_calibration" if explanation else None,
        "line_outside" if settings.line and area and not area.at(shape).meets(settings.line) else None,
        "damaged_frame" if prepared.source.damaged else None,
        "too_noisy" if prepared.noise.deviation * 255 > settings.max_noise else None,
        prepared.lighting.blind_reason,
        mask.blind_reason,
    )
    rules = InspectionRules(
        settings.line,
        area,
        scale,
        settings.max_objects,
        settings.ranges,
        settings.count,
        on_a_belt=not mask.is_of_motion,
        blind_reason=next(filter(None, reasons), None),
        explanation=explanation,
        is_black=prepared.lighting.is_black,
    )
    return InspectPlan(rules, mask.classes)


def _fitted(calibration: Calibration, prepared: Prepared) -> tuple[Calibration | None, str | None]:
    """The calibration for this frame's size, or else why there is none."""
    source, resized = ((each.format.width, each.format.height) for each in (prepared.source, prepared.frame))
    if calibration.size in (source, resized):
        return calibration.resized(resized), None
    made_for, given = ("{}x{}".format(*size) for size in (calibration.size, source))
    return None, f"the calibration is for frames of {made_for}, but these are {given}; calibrate again"

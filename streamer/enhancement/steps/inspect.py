"""The step that measures the mask's objects. Following them needs order, so the sink does that."""

from dataclasses import replace

from streamer.enhancement.prepared import Prepared
from streamer.enhancement.step import Canvas, StepPlan
from streamer.enhancement.steps.segment.labelling import class_values
from streamer.enhancement.steps.segment.step import PlannedMask
from streamer.inspection.area import meets
from streamer.inspection.calibration import Calibration
from streamer.inspection.measuring import InspectionRules, measure_objects
from streamer.inspection.settings import Inspect
from streamer.kernels.jit import Array

_GLARE_IN_A_SHOT = 0.002  # of the view


class InspectPlan(StepPlan, frozen=True):
    rules: InspectionRules
    class_count: int

    def render(self, canvas: Canvas) -> None:
        assert canvas.objects is not None
        assert canvas.classes is not None
        values = class_values(self.class_count)
        rules = self.rules
        if canvas.glare is not None and not rules.blind_reason and _is_in_the_way(canvas.glare, rules):
            rules = replace(
                rules, blind_reason="obscured", explanation="glare hides the parts; move or dim the lamp"
            )
        found = canvas.detections = measure_objects(
            canvas.objects, canvas.levels.as_8_bits(), canvas.classes, values, canvas.light, rules
        )
        canvas.measurements |= {"objects": len(found.shapes), "blind": found.blind_reason}


def _is_in_the_way(glare: Array, rules: InspectionRules) -> bool:
    return meets(glare, rules.line) if rules.line else bool(glare.mean() > _GLARE_IN_A_SHOT)


def plan_inspect(
    settings: Inspect,
    seeing: tuple[int, int],
    prepared: Prepared,
    mask: PlannedMask,
    calibration: Calibration | None,
) -> InspectPlan | None:
    if not settings.is_on:
        return None
    scale, explanation = _fitted(calibration, prepared) if calibration else (settings.mm_per_pixel, None)
    area, shape = prepared.area, prepared.frame.format.shape
    reasons = (
        "wrong_calibration" if explanation else None,
        "line_outside"
        if settings.line and area and not meets(area.at(shape).inside, settings.line)
        else None,
        "damaged_frame" if prepared.source.damaged else None,
        "too_noisy" if prepared.noise.deviation * 255 > settings.max_noise else None,
        prepared.lighting.blind_reason,
        mask.blind_reason,
    )
    reason = next(filter(None, reasons), None)
    rules = InspectionRules(
        settings.line,
        area,
        scale,
        settings.max_objects,
        settings.ranges,
        settings.count,
        on_a_belt=not mask.is_of_motion,
        seeing=seeing,
        blind_reason=reason,
        explanation=mask.explanation if reason == mask.blind_reason else explanation,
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

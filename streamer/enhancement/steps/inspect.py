"""The step that measures the mask's objects. Following them needs order, so the sink does that."""

import hashlib
from dataclasses import dataclass, replace

from streamer.enhancement.prepared import Prepared
from streamer.enhancement.step import Canvas, StepPlan
from streamer.enhancement.steps.segment.labelling import chroma_of, class_values
from streamer.enhancement.steps.segment.step import PlannedMask
from streamer.inspection.area import meets
from streamer.inspection.calibration import Calibration
from streamer.inspection.judging import all_judged
from streamer.inspection.measuring import InspectionRules, cut_out_objects
from streamer.inspection.settings import Inspect
from streamer.inspection.taught import Taught
from streamer.kernels.jit import Array

_GLARE_IN_A_SHOT = 0.002  # of the view


@dataclass(frozen=True)
class Standard:
    """What parts are judged by, for as long as the settings stay."""

    settings: Inspect
    recipe: str | None
    seeing: tuple[int, int]
    calibration: Calibration | None
    taught: Taught | None
    digest: str


def digest_of(
    settings: str, calibration: Calibration | None, taught: Taught | None, light: Array | None
) -> str:
    whole = hashlib.sha256(f"{settings} {calibration} {taught}".encode())
    whole.update(b"" if light is None else light.tobytes())
    return whole.hexdigest()[:8]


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
        planes = canvas.levels.as_8_bits(), *chroma_of(canvas.source)
        found = cut_out_objects(canvas.objects, planes, canvas.classes, values, canvas.light, rules)
        # Only the sink knows which frame of a part is to be judged, unless all are.
        canvas.detections = found if rules.line or rules.awaits_trigger else all_judged(found)
        canvas.measurements |= {"objects": len(found.shapes), "blind": found.blind_reason}


def _is_in_the_way(glare: Array, rules: InspectionRules) -> bool:
    return meets(glare, rules.line) if rules.line else bool(glare.mean() > _GLARE_IN_A_SHOT)


def plan_inspect(standard: Standard, prepared: Prepared, mask: PlannedMask) -> InspectPlan:
    settings, calibration, taught = standard.settings, standard.calibration, standard.taught
    scale, explanation = _fitted(calibration, prepared) if calibration else (settings.mm_per_pixel, None)
    area, shape = prepared.area, prepared.frame.format.shape
    misfit = settings.taught_file and (
        taught.misfit(settings) if taught else "inspect.taught_file cannot be read"
    )
    reasons = (
        "wrong_calibration" if explanation else None,
        "not_taught" if misfit else None,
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
        (taught.ranges if taught else {}) | settings.ranges,
        settings.count,
        on_a_belt=not mask.is_of_motion,
        seeing=standard.seeing,
        blind_reason=reason,
        explanation=mask.explanation if reason == mask.blind_reason else explanation or misfit or None,
        is_black=prepared.lighting.is_black,
        is_unsure=mask.is_unsure,
        taught=taught,
        recipe=standard.recipe,
        digest=standard.digest,
        awaits_trigger=settings.trigger != "none",
    )
    return InspectPlan(rules, mask.classes)


def _fitted(calibration: Calibration, prepared: Prepared) -> tuple[Calibration | None, str | None]:
    """The calibration for this frame's size, or else why there is none."""
    source, resized = ((each.format.width, each.format.height) for each in (prepared.source, prepared.frame))
    if calibration.size in (source, resized):
        return calibration.resized(resized), None
    made_for, given = ("{}x{}".format(*size) for size in (calibration.size, source))
    return None, f"the calibration is for frames of {made_for}, but these are {given}; calibrate again"

"""The heavy half of enhancement: a pure function of a frame and its plan."""

import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Union

from streamer.enhancement import chain  # noqa: F401  (it defines every kind of `StepPlan`)
from streamer.enhancement.levels import Levels
from streamer.enhancement.step import Canvas, Progress, StepPlan, ignore_progress
from streamer.inspection.measuring import Detections
from streamer.kernels.jit import Array
from streamer.media.frame import Format, Frame

if TYPE_CHECKING:
    AnyStepPlan = StepPlan
else:  # a message's decoder must know all the kinds
    AnyStepPlan = Union[*StepPlan.__subclasses__()]


@dataclass(frozen=True)
class Plan:
    """All that a worker needs, besides the frame, to render it."""

    output: Format
    has_mask: bool
    steps: tuple[AnyStepPlan, ...]
    measurements: dict[str, Any]


@dataclass(frozen=True)
class Rendered:
    """A finished frame. The picture may share planes with the input, where no step touched them."""

    picture: Frame
    mask: Array | None
    detections: Detections | None
    measurements: dict[str, Any]
    costliest_step: str


def render(
    frame: Frame, plan: Plan, progress: Progress = ignore_progress, spare: Frame | None = None
) -> Rendered:
    """Render a frame. The picture may be given planes of `spare`, which has the plan's output format."""
    levels = Levels(frame.luma, frame.format.black, frame.format.white)
    canvas = Canvas(frame, plan.output, progress, dict(plan.measurements), levels, frame)
    last = None
    if spare:
        last = next((step for step in reversed(plan.steps) if step.takes_spare_luma), None)
        canvas.spare_chroma = canvas.spare_chroma if spare.format.is_grey else spare.planes[1:]
    longest, costliest, now = 0.0, "", time.thread_time()
    for step in plan.steps:
        canvas.spare_luma = spare.luma if spare and step is last else None
        step.render(canvas)
        started, now = now, time.thread_time()
        if now - started >= longest:
            longest, costliest = now - started, type(step).__module__
    name = costliest.partition(".steps.")[2].partition(".")[0]
    return Rendered(canvas.frame, canvas.mask, canvas.detections, canvas.measurements, name)

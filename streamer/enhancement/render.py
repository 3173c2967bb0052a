"""The heavy half of enhancement: a pure function of a frame and its plan."""

import operator
import time
from typing import TYPE_CHECKING, Any, Union

from msgspec import Struct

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


class Plan(Struct, frozen=True, array_like=True):
    """All that a worker needs, besides the frame, to render it."""

    output: Format
    has_mask: bool
    steps: tuple[AnyStepPlan, ...]
    measurements: dict[str, Any]


class Rendered(Struct, frozen=True):
    """A finished frame. The picture may share planes with the input, where no step touched them."""

    picture: Frame
    mask: Array | None
    detections: Detections | None
    measurements: dict[str, Any]
    costliest_step: str  # empty unless the steps were timed


def render(
    frame: Frame,
    plan: Plan,
    progress: Progress = ignore_progress,
    spare: Frame | None = None,
    timed: bool = False,
) -> Rendered:
    """Render a frame. The picture may be given planes of `spare`, which has the plan's output format."""
    levels = Levels(frame.luma, frame.format.black, frame.format.white)
    canvas = Canvas(frame, plan.output, progress, dict(plan.measurements), levels, frame)
    last = None
    if spare:
        last = next((step for step in reversed(plan.steps) if step.takes_spare_luma), None)
        canvas.spare_chroma = canvas.spare_chroma if spare.format.is_grey else spare.planes[1:]
    times = [time.thread_time()] if timed else []
    for step in plan.steps:
        canvas.spare_luma = spare.luma if spare and step is last else None
        step.render(canvas)
        if timed:
            times.append(time.thread_time())
    costliest = _costliest(plan.steps, times) if timed else ""
    return Rendered(canvas.frame, canvas.mask, canvas.detections, canvas.measurements, costliest)


def _costliest(steps: tuple[StepPlan, ...], times: list[float]) -> str:
    """The name of the step that took longest, given the clock before each and after the last."""
    seconds = list(map(operator.sub, times[1:], times))
    module = type(steps[seconds.index(max(seconds))]).__module__
    return module.partition(".steps.")[2].partition(".")[0]

"""The heavy half of enhancement: a pure function of a frame and its plan."""

import time
from typing import Any

from msgspec import Struct

from streamer.enhancement.levels import Levels
from streamer.enhancement.step import Canvas, Progress, ignore_progress
from streamer.enhancement.steps.bars import BarsPlan
from streamer.enhancement.steps.clean import CleanPlan
from streamer.enhancement.steps.colour import ColourPlan
from streamer.enhancement.steps.contrast import CurvesPlan
from streamer.enhancement.steps.detail.live import LiveDetailPlan
from streamer.enhancement.steps.detail.step import FaithfulDetailPlan
from streamer.enhancement.steps.inspect import InspectPlan
from streamer.enhancement.steps.output import OutputPlan
from streamer.enhancement.steps.segment.difference import DifferencePlan
from streamer.enhancement.steps.segment.part_colour import PartColourPlan
from streamer.enhancement.steps.segment.plans import LocalPlan, ObjectsPlan, SegmentPlan
from streamer.enhancement.steps.sharpen import SharpenPlan
from streamer.enhancement.view.label import LabelPlan
from streamer.enhancement.view.step import BlanksPlan
from streamer.inspection.measuring import Detections
from streamer.kernels.jit import Array
from streamer.media.frame import Format, Frame

# A message's decoder must know all the kinds.
AnyStepPlan = (
    CurvesPlan
    | SegmentPlan
    | ObjectsPlan
    | LocalPlan
    | DifferencePlan
    | PartColourPlan
    | CleanPlan
    | InspectPlan
    | ColourPlan
    | LiveDetailPlan
    | FaithfulDetailPlan
    | SharpenPlan
    | OutputPlan
    | BarsPlan
    | BlanksPlan
    | LabelPlan
)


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
    costliest_step: str


def render(frame: Frame, plan: Plan, progress: Progress = ignore_progress) -> Rendered:
    levels = Levels(frame.luma, frame.format.black, frame.format.white)
    canvas, seconds = Canvas(frame, plan.output, progress, dict(plan.measurements), levels, frame), {}
    started = time.perf_counter()
    for step in plan.steps:
        step.render(canvas)
        seconds[type(step).__module__], started = (now := time.perf_counter()) - started, now
    costliest = max(seconds, key=seconds.__getitem__).removeprefix("streamer.enhancement.")
    costliest = costliest.removeprefix("steps.").partition(".")[0]
    return Rendered(canvas.frame, canvas.mask, canvas.detections, canvas.measurements, costliest)

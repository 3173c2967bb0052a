"""The heavy half of enhancement: a pure function of a frame and its plan."""

from dataclasses import dataclass, replace
from typing import Any

import cv2
import numpy as np

from streamer.enhancement.detail import Progress, faithfully_detailed, unwatched
from streamer.enhancement.levels import Levels, apply_curves
from streamer.enhancement.live_detail import detailed
from streamer.enhancement.masks import classes_of, cleaned_and_sighted
from streamer.enhancement.palettes import paint
from streamer.enhancement.plan import Curves, Plan
from streamer.enhancement.sharpening import sharpened
from streamer.inspection.measuring import Sighting
from streamer.kernels.jit import Array
from streamer.kernels.recolour import PLAIN_COLOUR
from streamer.media.convert import convert, rescale_luma, with_luma
from streamer.media.frame import Frame


@dataclass(frozen=True)
class Rendered:
    picture: Frame
    mask: Array | None = None
    sighting: Sighting | None = None


def render(frame: Frame, plan: Plan, progress: Progress = unwatched) -> Rendered:
    """The picture may share planes with `frame`, where no step touches them.

    Only a step that takes seconds tells `progress`.
    """
    source, output, detailing = frame.format, plan.output, plan.detailing
    if source.matrix == "rgb":  # left as RGB because no step works on luma
        if detailing:
            frame = faithfully_detailed(frame, detailing.amount, detailing.most_scale, progress)
        return Rendered(convert(frame, **vars(output)))
    levels = apply_curves(frame.luma, source, plan.curves, output)
    if detailing and detailing.tiles is None:
        toned = _coloured(frame, levels, levels, replace(plan, output=replace(source, depth=16)))
        deep = faithfully_detailed(toned, detailing.amount, detailing.most_scale, progress)
        rest = replace(plan, curves=Curves(), detailing=None, colouring=PLAIN_COLOUR)
        picture = _finished(deep, Levels(deep.luma, deep.format.black, deep.format.white), rest)
    else:
        picture = _finished(frame, levels, plan)
    if any(plan.bars):
        picture = _with_bars(picture, frame, plan.bars)
    if plan.labelling is None:
        return Rendered(picture)
    classes = classes_of(frame, levels, plan.labelling)
    for bar in _bar_slices(classes.shape, *plan.bars):
        classes[bar] = 0
    return Rendered(picture, *cleaned_and_sighted(classes, levels, plan))


def measurements_of(plan: Plan, rendered: Rendered) -> dict[str, Any]:
    if rendered.mask is None:
        return plan.measurements
    measurements = {
        **plan.measurements,
        "foreground": cv2.countNonZero(rendered.mask) / rendered.mask.size,
    }
    if sighting := rendered.sighting:
        measurements |= {"objects": len(sighting.shapes), "blind": sighting.blindness}
    return measurements


def _finished(frame: Frame, levels: Levels, plan: Plan) -> Frame:
    crisp = levels if plan.detailing is None else detailed(levels, plan.detailing, plan.output)
    crisp = crisp if plan.sharpening is None else sharpened(crisp, plan.sharpening)
    if plan.palette != "none":
        return paint(crisp.as_8_bits(), plan.palette, plan.output)
    return _coloured(frame, levels, crisp, plan)


def _coloured(frame: Frame, levels: Levels, crisp: Levels, plan: Plan) -> Frame:
    source, output = frame.format, plan.output
    if source.matrix == "yxy":
        return convert(with_luma(frame, crisp.coded_for(source), source), **vars(output))
    luma = crisp.coded_for(output)
    if plan.curves.tone is None and plan.colouring == PLAIN_COLOUR:
        return Frame(output, (luma, *convert(frame, **vars(output)).planes[1:]))
    # Chroma follows the luma from before sharpening, or edges would get coloured fringes.
    unsharpened = luma if crisp is levels or source.is_grey else levels.coded_for(output)
    return Frame(output, (luma, *with_luma(frame, unsharpened, output, plan.colouring).planes[1:]))


def _bar_slices(shape: tuple[int, ...], rows: int, columns: int) -> tuple[tuple[slice, slice], ...]:
    if rows:
        return np.s_[:rows, :], np.s_[shape[0] - rows :, :]
    return np.s_[:, :columns], np.s_[:, shape[1] - columns :]


def _with_bars(picture: Frame, frame: Frame, bars: tuple[int, int]) -> Frame:
    """Bars keep their own brightness, so that nothing faint in them is lost, and have no colour."""
    output, planes = picture.format, picture.copy().planes
    for bar in _bar_slices(output.shape, *bars):
        kept = rescale_luma(
            np.ascontiguousarray(frame.luma[bar]), frame.format.black, frame.format.white, output
        )
        for plane in planes if output.matrix == "rgb" else planes[:1]:
            plane[bar] = kept
    for plane in () if output.matrix == "rgb" else planes[1:]:
        rows, columns = (
            bar * part // whole for bar, part, whole in zip(bars, plane.shape, output.shape, strict=True)
        )
        for bar in _bar_slices(plane.shape, rows, columns):
            plane[bar] = output.neutral
    return Frame(output, planes)

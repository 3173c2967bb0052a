"""The ordered half of enhancement: one planner sees all of a stream's frames, one after another."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from msgspec.structs import replace

from streamer.enhancement.prepared import Lighting, Prepared
from streamer.enhancement.render import AnyStepPlan, Plan
from streamer.enhancement.sample import counted_cells
from streamer.enhancement.schedule import Schedule
from streamer.enhancement.settings import PictureSettings
from streamer.enhancement.smoothing import Smoother, Smoothing
from streamer.enhancement.step import Needs
from streamer.enhancement.steps.bars import plan_bars
from streamer.enhancement.steps.clean import plan_clean
from streamer.enhancement.steps.colour import in_colour_space, plan_colour
from streamer.enhancement.steps.contrast import CurvesPlan, plan_contrast
from streamer.enhancement.steps.cuts import CutStep
from streamer.enhancement.steps.denoise.step import DenoiseStep
from streamer.enhancement.steps.detail.step import DetailStep
from streamer.enhancement.steps.flat_field import FlatFieldStep
from streamer.enhancement.steps.inspect import Standard, digest_of, plan_inspect
from streamer.enhancement.steps.lamp import LampStep
from streamer.enhancement.steps.noise import measure_noise
from streamer.enhancement.steps.output import OutputPlan, output_format
from streamer.enhancement.steps.planes import PlanesStep
from streamer.enhancement.steps.resize import resized
from streamer.enhancement.steps.segment.step import SegmentStep
from streamer.enhancement.steps.sharpen import plan_sharpen
from streamer.enhancement.steps.statistics import StatisticsStep
from streamer.enhancement.steps.tone.step import Amplification, plan_tone
from streamer.enhancement.view.label import plan_label
from streamer.enhancement.view.step import BlanksPlan, ViewStep
from streamer.inspection.area import area_of
from streamer.inspection.files import InspectionFiles
from streamer.kernels.jit import Array
from streamer.media.blanks import Blanks
from streamer.media.frame import Format, Frame


@dataclass(frozen=True)
class Options:
    """The choices that are the caller's, and no settings."""

    keep_depth: bool = False
    exact: bool = False  # measure every pixel, as a single still can afford to
    flat_field_gains: Array | None = None
    files: InspectionFiles = field(default_factory=InspectionFiles)
    stream: str = "main"
    clock: Callable[[float], float | None] = lambda moment: time.time()  # the Unix time of a frame's own time


class Planner:
    """Runs the chain of steps. Every frame goes through `_prepare`, and some through `_plan`."""

    def __init__(self, settings: PictureSettings, options: Options | None = None) -> None:
        self._settings, self._options = settings, options or Options()
        self._format: Format | None = None
        self._view: ViewStep
        self._viewed: tuple[Format, Blanks | None] | None = None
        self.original: Frame  # the last frame, with nothing but its privacy masks
        self._planes, self._cuts, self._lamp = PlanesStep(), CutStep(), LampStep()
        self._denoise, self._segment = DenoiseStep(settings.denoise), SegmentStep(settings.segment)
        self._gain = 1.0  # of the last plan, for the steps that come before the tone's
        self._goal: Plan  # the last one that was made,
        self._planned_level: float  # and the rough level of its frame
        self._start_afresh()

    def retune(self, settings: PictureSettings) -> None:
        """Give the next frame new settings in full. What was learnt of the pixels is kept if it holds."""
        before, self._settings = self._settings, settings
        if (settings.geometry, settings.privacy) != (before.geometry, before.privacy):
            self._format = None
        if settings.denoise != before.denoise:
            self._denoise = DenoiseStep(settings.denoise)
        if (settings.segment, settings.resize) != (before.segment, before.resize):
            self._segment = SegmentStep(settings.segment)
        if settings != before:
            self._start_afresh()

    def plan(self, source: Frame, time: float | None) -> tuple[Frame, Plan]:
        """The frame to render, which is `source` itself unless a step replaced it, and its plan."""
        settings = self._settings
        if source.format != self._format:
            self._format, self._viewed = source.format, None
            self._view = ViewStep(settings.geometry, settings.privacy, source.format)
        self.original, source = self._view.viewed(source)
        if (source.format, self._view.blanks) != self._viewed:  # nothing that was learnt of the pixels holds
            self._viewed, self._cuts = (source.format, self._view.blanks), CutStep()
            self._denoise, self._segment = DenoiseStep(settings.denoise), SegmentStep(settings.segment)
            self._start_afresh()
        self._frame_smoother.advance(time)
        every_frame = self._plans_every_frame or self._segment.needs_every_frame(self._inspects)
        prepared = self._prepare(source, every_frame)
        if seconds := self._schedule.look_ahead(prepared.frame.format, every_frame):
            for smoother in (self._plan_smoother, self._eye_smoother):
                smoother.look_ahead(self._frame_smoother.clock, seconds, prepared.cut)
            self._goal, self._planned_level = self._plan(prepared), prepared.rough_level
            self._schedule.aim_at(self._goal.steps, prepared.frame.format, seconds)
        goal = self._goal
        level = min(
            max(goal.measurements["level"] + (prepared.rough_level - self._planned_level), 0.0), 255.0
        )
        own = {"level": level, "noise": prepared.noise.deviation * 255, "cut": prepared.cut}
        steps = self._schedule.glide()
        if settings.label.text:
            steps += (plan_label(settings.label, self._options.stream, self._options.clock(time or 0.0)),)
        return prepared.frame, Plan(goal.output, goal.has_mask, steps, goal.measurements | own)

    def _start_afresh(self) -> None:
        settings, options = self._settings, self._options
        self._frame_smoother, self._plan_smoother = Smoother(settings.smoothing), Smoother(settings.smoothing)
        self._eye_smoother = Smoother(settings.smoothing)
        self._standard = _standard_of(settings, options) if settings.inspect.is_on else None
        self._tone = (
            settings.tone.measured if settings.inspect.is_on and settings.segment.is_on else settings.tone
        )
        self._blanks = self._viewed[1] if self._viewed else None
        self._schedule, self._area = Schedule(self._frame_smoother), area_of(settings.inspect, self._blanks)
        self._flat_field = FlatFieldStep(settings.flat_field, options.flat_field_gains)
        self._statistics = StatisticsStep(settings.statistics, options.exact)
        self._needs = settings.needs | self._flat_field.needs
        self._plans_every_frame, self._inspects = Needs.EVERY_FRAME in self._needs, settings.inspect.is_on
        self._forget_the_scene(background_too=False)

    def _forget_the_scene(self, background_too: bool) -> None:
        self._amplification: Amplification | None = None  # of the last plan
        self._detail = DetailStep(self._settings.detail)
        self._statistics.forget()
        self._segment.forget(background_too)

    def _prepare(self, source: Frame, every_frame: bool) -> Prepared:
        """The steps that see every frame, and may replace it."""
        settings, smoother, area = self._settings, self._frame_smoother, self._area
        frame = resized(source, settings.resize)
        frame, windowed = self._planes.arranged(
            frame, settings.tone.range, self._needs, self._options.keep_depth
        )
        cut, lighting = False, Lighting()
        if not source.damaged:  # lost packets smear a frame, but the scene is the same
            cells = counted_cells(frame, settings.statistics, self._statistics.bars, area)
            cut = self._cuts.is_cut(cells, frame.format.span, self._gain) and settings.smoothing.cuts
            if self._inspects:
                view = cells, frame.format, windowed, self._gain, smoother.interval
                lighting = self._lamp.judge(settings.segment, settings.inspect.min_level, *view)
        if cut:
            smoother.settle()
            self._denoise = DenoiseStep(settings.denoise)
            # A car that is being counted can make the exposure leap.
            self._forget_the_scene(background_too=not settings.inspect.is_on)
        # A mask must know at once when the noise rises; the picture's curves would not follow so fast.
        noise = measure_noise(settings.noise, frame, area, smoother, every_frame and settings.segment.is_on)
        seen = Prepared(source, frame, area, windowed, cut, self._cuts.level, noise, lighting)
        denoised = self._denoise.denoised(
            seen,
            settings.segment.is_on,
            self._expected_amplification,
            smoother,
            every_frame or self._schedule.is_due,
        )
        return self._evened(denoised, self._flat_field, smoother)

    def _evened(self, seen: Prepared, flat_field: FlatFieldStep, smoother: Smoother) -> Prepared:
        frame, gains = flat_field.evened(seen.frame, seen.area, self._settings.segment.knows_light, smoother)
        return replace(seen, frame=in_colour_space(frame, self._settings.colour), gains=gains)

    def _expected_amplification(self, seen: Prepared) -> Amplification:
        """What the tone step did last, or at first what it would do to this frame as a still."""
        if self._amplification:
            return self._amplification
        settings, options, alone = self._settings, self._options, Smoother(Smoothing(seconds=0))
        prepared = self._evened(seen, FlatFieldStep(settings.flat_field, options.flat_field_gains), alone)
        sample = StatisticsStep(settings.statistics, options.exact).sample(prepared, remembers=False)
        return plan_tone(self._tone, prepared, sample, settings.colour.needs_scene, alone).amplification

    def _plan(self, prepared: Prepared) -> Plan:
        """The steps that adapt to the scene. Their plans are rendered in this order."""
        settings, smoother, format = self._settings, self._plan_smoother, prepared.frame.format
        sample = self._statistics.sample(prepared, remembers=smoother.active)
        toned = plan_tone(self._tone, prepared, sample, settings.colour.needs_scene, smoother)
        self._gain, self._amplification = toned.gain, toned.amplification
        curves, grain = plan_contrast(settings.contrast, sample, toned, smoother)
        steps: list[AnyStepPlan | None] = [None if curves.tone is None else CurvesPlan(curves)]
        # In the order in which reports give them. The two that are None are each frame's own.
        measurements: dict[str, Any] = {"level": sample.level, "noise": None, "gain": toned.gain, "cut": None}
        measurements |= {"scene": toned.label} if toned.label else {}

        # Masks, measurements and colour come before the steps that exaggerate edges.
        if settings.segment.is_on:
            mask = self._segment.plan(prepared, sample, curves, toned.gain, settings.inspect, smoother)
            measurements |= mask.measurements
            steps += mask.plan, plan_clean(settings.clean, prepared, mask, settings.inspect.is_on)
            steps.append(plan_inspect(self._standard, prepared, mask) if self._standard else None)
        if self._tone != settings.tone:  # the picture is toned again, for the eye
            toned = plan_tone(
                settings.tone, prepared, sample, settings.colour.needs_scene, self._eye_smoother
            )
            curves, grain = plan_contrast(settings.contrast, sample, toned, self._eye_smoother)
            steps.append(CurvesPlan(curves))
        steps.append(
            plan_colour(settings.colour, prepared, toned, curves, settings.detail.is_faithful, smoother)
        )
        detail, grain = self._detail.plan(prepared.frame, curves, grain, smoother)
        lift = toned.lift if settings.denoise.method == "auto" else 1.0
        steps += detail, plan_sharpen(settings.sharpen, grain, lift)
        steps += OutputPlan(settings.colour.palette), plan_bars(sample.bars, format)
        steps.append(BlanksPlan(self._blanks) if self._blanks else None)
        depth = prepared.source.format.depth if self._options.keep_depth else 8
        output = output_format(format, depth, settings.colour.palette)
        return Plan(output, settings.segment.is_on, tuple(filter(None, steps)), measurements)


def _standard_of(settings: PictureSettings, options: Options) -> Standard:
    files = options.files.named_in(settings.inspect)
    digest = digest_of(settings.judging, *files, options.flat_field_gains)
    return Standard(settings.inspect, settings.recipe, settings.seeing, *files, digest)

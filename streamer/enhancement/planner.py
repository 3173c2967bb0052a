"""The ordered half of enhancement: one planner sees all of a stream's frames, one after another."""

import copy
import functools
import math
import operator
from dataclasses import dataclass, replace
from typing import Any

from streamer.enhancement.chain import PREPARING_STEPS, STEPS, PictureSettings
from streamer.enhancement.render import Plan
from streamer.enhancement.smoothing import Smoother, Smoothing
from streamer.enhancement.step import Amplification, Context, Feedback, Needs, Options, Step, StepPlan
from streamer.enhancement.steps.denoise.step import DenoiseStep
from streamer.enhancement.steps.tone.step import ToneStep
from streamer.inspection.area import area_of
from streamer.media.frame import Format, Frame

_USUAL_MEASUREMENTS = ("level", "noise", "gain", "cut")  # in the order in which reports give them
_CALM_DRIFT, _CALM_SECONDS = 1.0, 1.0  # levels as shown between two plans, and for how long, in a calm scene
_REPEAT_SECONDS, _SAME_NOISE = 0.018, 0.1  # for which a plan may be repeated, and the share noise may change
_MAX_DRIFT = 2.0  # levels as shown: when the mean has moved so far, the next plan is not waited for
_CALM_STRETCH = 3  # times the usual time between plans
# A plain picture has no curves that could lag. So its plans lie further apart, and its drift counts for less.
_PLAIN_STRETCH, _PLAIN_DRIFT_SHARE = 6, 0.2


@dataclass(frozen=True)
class _KeyPlan:
    """A plan that was really made. The frames up to the next one glide toward it."""

    plan: Plan
    format: Format  # of the prepared frames that it fits
    start: float  # on the stream's clock
    seconds: float  # that it looks ahead, and so lasts
    rough_level: float
    noise: float
    doubts: object
    is_plain: bool  # it has neither curves nor a mask
    earlier: dict[type[StepPlan], StepPlan]  # what the frame before it was given


class Planner:
    """Takes each frame through the steps of the chain, and gathers their plans."""

    def __init__(self, settings: PictureSettings, options: Options | None = None) -> None:
        self._settings, self._options = settings, options or Options()
        self._chain = [step(settings, self._options) for step in (*PREPARING_STEPS, *STEPS)]
        self._format: Format | None = None
        self._feedback = Feedback()
        self._key: _KeyPlan | None = None
        self._last: tuple[StepPlan, ...] = ()
        self._share = self._calm_since = 0.0
        self._start_afresh()

    def retune(self, settings: PictureSettings) -> None:
        """Give the next frame new settings in full. What was learnt of the pixels is kept if it holds."""
        if settings != self._settings:
            self._settings = settings
            for step in self._chain:
                step.retune(settings)
            self._start_afresh()

    def plan(self, source: Frame, time: float | None) -> tuple[Frame, Plan]:
        """The frame to render, which is `source` itself unless a step replaced it, and its plan."""
        if source.format != self._format:
            self._format = source.format
            for step in self._chain:
                step.reset(cut=False)
            self._start_afresh()
        smoother, measurements = self._frame_smoother, dict.fromkeys(_USUAL_MEASUREMENTS)
        smoother.advance(time)
        context = Context(source, source, smoother, self._needs, self._feedback, self._forecast, measurements)
        context.area = self._area
        self._run(self._preparing_steps, context)
        key, frame = self._key, context.frame
        if key is None or frame.format != key.format or self._is_due(key, context):
            key = self._key = self._key_plan(context)
            self._share = 0.0
        self._last = self._glided(key)
        return frame, Plan(key.plan.output, key.plan.has_mask, self._last, _measurements(key, context))

    def _note_needs(self) -> None:
        needs = (step.needs for step in (*self._preparing_steps, *self._steps))
        self._needs = functools.reduce(operator.or_, needs)

    def _start_afresh(self) -> None:
        self._preparing_steps, self._steps = (
            [step for step in self._chain if type(step) in kinds and step.is_on]
            for kinds in (PREPARING_STEPS, STEPS)
        )
        self._note_needs()
        self._area = area_of(self._settings.inspect)
        self._frame_smoother, self._plan_smoother = (Smoother(self._settings.smoothing) for _ in range(2))
        self._feedback = Feedback(self._feedback.gain)
        self._key = None

    def _run(self, steps: list[Step], context: Context) -> tuple[StepPlan, ...]:
        plans = []
        for step in steps:
            if context.cut:
                step.reset(cut=True)
            if (plan := step.plan(context)) is not None:
                plans.append(plan)
        return tuple(plans)

    def _drift(self, context: Context) -> float:
        """How far the mean has moved since the key plan, in levels as shown."""
        if (key := self._key) is None:
            return math.inf
        moved = abs(context.rough_level - key.rough_level)
        return moved * (_PLAIN_DRIFT_SHARE if key.is_plain else self._feedback.gain)

    def _is_due(self, key: _KeyPlan, context: Context) -> bool:
        """Whether this frame needs a plan of its own."""
        smoother = context.smoother
        if smoother.is_settling or self._drift(context) > _MAX_DRIFT:
            return True
        if Needs.EVERY_FRAME not in self._needs:
            return smoother.clock - key.start > key.seconds - smoother.interval / 2
        is_alike = _doubts(context) == key.doubts and math.isclose(
            context.noise, key.noise, rel_tol=_SAME_NOISE
        )
        return not (
            Needs.REPEATS in self._needs and is_alike and smoother.clock - key.start < _REPEAT_SECONDS
        )

    def _key_plan(self, context: Context) -> _KeyPlan:
        clock, interval = context.smoother.clock, context.smoother.interval
        follows = self._key is not None and self._key.format == context.frame.format
        # With nothing to glide from, looking ahead would be a jump.
        is_alone = Needs.EVERY_FRAME in self._needs or context.smoother.is_settling or not follows
        context.smoother.stretch = self._stretch(context, is_alone)
        seconds = interval if is_alone else max(math.ceil(context.smoother.period / interval), 1) * interval
        context.smoother = self._plan_smoother
        context.smoother.look_ahead(clock, seconds)
        if context.cut:
            context.smoother.reset(settling=True)
        doubts, steps = _doubts(context), self._run(self._steps, context)
        self._note_needs()
        plan = Plan(context.output, self._settings.segment.method != "none", steps, context.measurements)
        return _KeyPlan(
            plan,
            context.frame.format,
            clock,
            seconds,
            context.rough_level,
            context.noise,
            doubts,
            context.curves.tone is None and not plan.has_mask,
            {} if is_alone else self._starting_points(steps, context.frame.format),
        )

    def _stretch(self, context: Context, is_alone: bool) -> int:
        """How many times longer than usual the next plan may last."""
        smoother = context.smoother
        # A calm scene's plans lie further apart, so the same slow change drifts further between them.
        if is_alone or self._drift(context) > (_MAX_DRIFT if smoother.stretch > 1 else _CALM_DRIFT):
            self._calm_since = smoother.clock
        if smoother.clock - self._calm_since <= _CALM_SECONDS:
            return 1
        return _PLAIN_STRETCH if self._key and self._key.is_plain else _CALM_STRETCH

    def _starting_points(self, steps: tuple[StepPlan, ...], source: Format) -> dict[type[StepPlan], StepPlan]:
        """What the last frame was given for each of these plans, or else the plan at rest."""
        last = {type(each): each for each in self._last}
        return {type(each): last.get(type(each)) or each.at_rest(source) for each in steps}

    def _glided(self, key: _KeyPlan) -> tuple[StepPlan, ...]:
        """This frame's share of the way to the key plan."""
        smoother, earlier = self._frame_smoother, key.earlier
        share = (smoother.clock - key.start + smoother.interval) / key.seconds
        share = self._share = max(share, self._share)  # the frames may have begun to come faster
        if share >= 1 or not earlier:
            return key.plan.steps
        return tuple(each.after(earlier[type(each)], share) for each in key.plan.steps)

    def _forecast(self, context: Context) -> Amplification:
        """What the tone step would do to this frame if it were not denoised. Nothing of it is remembered."""
        trial, chain = copy.copy(context), (*PREPARING_STEPS, *STEPS)
        trial.smoother, trial.feedback = Smoother(Smoothing(seconds=0)), replace(context.feedback)
        trial.measurements = {}
        for kind in chain[chain.index(DenoiseStep) + 1 : chain.index(ToneStep) + 1]:
            if (step := kind(self._settings, self._options)).is_on:
                step.plan(trial)
        return trial.toned.amplification


def _doubts(context: Context) -> object:
    """What the preparing steps have found wrong with a frame. No other frame's plan would say it."""
    return context.blind_reason, context.is_black, context.source.damaged


def _measurements(key: _KeyPlan, context: Context) -> dict[str, Any]:
    """The key plan's measurements, with those that each frame has of its own."""
    level = key.plan.measurements["level"] + (context.rough_level - key.rough_level)
    own = {name: context.measurements[name] for name in ("noise", "cut")}
    return {**key.plan.measurements, **own, "level": min(max(level, 0.0), 255.0)}

"""The ordered half of enhancement: one planner sees all of a stream's frames, one after another."""

import copy
import functools
import operator
from dataclasses import replace

from streamer.enhancement.chain import STEPS, PictureSettings
from streamer.enhancement.render import Plan
from streamer.enhancement.smoothing import Smoother, Smoothing
from streamer.enhancement.step import Amplification, Context, Feedback, Needs, Options
from streamer.enhancement.steps.denoise.step import DenoiseStep
from streamer.enhancement.steps.tone.step import ToneStep
from streamer.media.frame import Format, Frame

_USUAL_MEASUREMENTS = ("level", "noise", "gain", "cut")  # in the order in which reports give them


class Planner:
    """Takes each frame through the steps of the chain, and gathers their plans."""

    def __init__(self, settings: PictureSettings, options: Options | None = None) -> None:
        self._settings, self._options = settings, options or Options()
        self._steps = [step(settings, self._options) for step in STEPS]
        self._needs = self._combined_needs()
        self._smoother = Smoother(settings.smoothing)
        self._feedback = Feedback()
        self._format: Format | None = None

    def retune(self, settings: PictureSettings) -> None:
        """Give the next frame new settings in full. What was learnt of the pixels is kept if it holds."""
        if settings == self._settings:
            return
        for step in self._steps:
            step.retune(settings)
        self._settings, self._needs = settings, self._combined_needs()
        self._smoother, self._feedback = Smoother(settings.smoothing), Feedback(self._feedback.gain)

    def plan(self, source: Frame, time: float | None) -> tuple[Frame, Plan]:
        """The frame to render, which is `source` itself unless a step replaced it, and its plan."""
        self._smoother.advance(time)
        if source.format != self._format:
            self._format, self._feedback = source.format, Feedback(self._feedback.gain)
            self._smoother.reset()
            for step in self._steps:
                step.reset(cut=False)
        measurements = dict.fromkeys(_USUAL_MEASUREMENTS)
        context = Context(
            source, source, self._smoother, self._needs, self._feedback, self._forecast, measurements
        )
        plans = []
        for step in self._steps:
            if context.cut:
                step.reset(cut=True)
            if (plan := step.plan(context)) is not None:
                plans.append(plan)
        has_mask = self._settings.segment.method != "none"
        return context.frame, Plan(context.output, has_mask, tuple(plans), measurements)

    def _combined_needs(self) -> Needs:
        return functools.reduce(operator.or_, (step.needs for step in self._steps))

    def _forecast(self, context: Context) -> Amplification:
        """What the tone step would do to this frame if it were not denoised. Nothing of it is remembered."""
        trial = copy.copy(context)
        trial.smoother, trial.feedback = Smoother(Smoothing(seconds=0)), replace(context.feedback)
        trial.measurements = {}
        for step in STEPS[STEPS.index(DenoiseStep) + 1 : STEPS.index(ToneStep) + 1]:
            step(self._settings, self._options).plan(trial)
        return trial.toned.amplification

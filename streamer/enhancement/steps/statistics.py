"""The step that samples the frame, for the steps that adapt to it."""

from streamer.enhancement.levels import code_levels
from streamer.enhancement.sample import Sample, take_sample
from streamer.enhancement.step import Context, Step
from streamer.enhancement.steps.bars import find_bars


class StatisticsStep(Step):
    def reset(self, cut: bool) -> None:
        self._sample: Sample | None = None

    def plan(self, context: Context) -> None:
        frame, settings, sample = context.frame, self.settings.statistics, self._sample
        feedback, remembers = context.feedback, context.smoother.active
        # A frame that lost packets is smeared grey: it is shown, but the last whole one is measured.
        if not (context.source.damaged and remembers and sample and sample.format == frame.format):
            known = feedback.bars if remembers else (0, 0)
            feedback.bars = find_bars(frame, known) if settings.bars and not context.windowed else (0, 0)
            sample = self._sample = take_sample(
                frame, settings, feedback.bars, context.area, self.options.exact
            )
        context.sample, context.bars, counts = sample, feedback.bars, sample.counts
        context.measurements["level"] = float(
            255 * (counts * code_levels(sample.format)).sum() / counts.sum()
        )

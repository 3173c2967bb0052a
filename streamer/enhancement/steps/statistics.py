"""The step that samples the frame, for the steps that adapt to it."""

from streamer.enhancement.prepared import Prepared
from streamer.enhancement.sample import Sample, Statistics, take_sample
from streamer.enhancement.steps.bars import find_bars


class StatisticsStep:
    def __init__(self, settings: Statistics, exact: bool) -> None:
        self._settings, self._exact = settings, exact
        self.bars = (0, 0)
        self._last: Sample | None = None

    def forget(self) -> None:
        self._last = None

    def sample(self, prepared: Prepared, remembers: bool) -> Sample:
        frame, last = prepared.frame, self._last
        # A frame that lost packets is smeared grey: it is shown, but the last whole one is measured.
        if prepared.source.damaged and remembers and last and last.format == frame.format:
            return last
        skips_black = self._settings.bars
        has_bars = skips_black and not prepared.windowed  # deep pixels are all near the format's black
        self.bars = find_bars(frame, self.bars if remembers else (0, 0)) if has_bars else (0, 0)
        self._last = take_sample(frame, self._settings, self.bars, skips_black, prepared.area, self._exact)
        return self._last

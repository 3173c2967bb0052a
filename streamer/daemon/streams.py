"""The life of one stream in the sink: it is started, fed, reconfigured and closed here."""

import asyncio
import time

from streamer.config.daemon import Config
from streamer.config.tuning import Tuning
from streamer.events.kinds import report_kind
from streamer.events.reporter import Reporter
from streamer.events.run_marker import RunMarker
from streamer.events.tally import Tally
from streamer.outputs.output import close_all
from streamer.outputs.output_set import OutputSet
from streamer.pipeline.ipc.messages import Packets
from streamer.servers.status import ServedStream
from streamer.sources.kinds import shown_source, source_kind
from streamer.stream.camera_faults import FaultDetector
from streamer.stream.counters import FrameCounters
from streamer.stream.latest_frame import State
from streamer.stream.live import LiveStream
from streamer.stream.published import PublishedFrame


class RunningStream(ServedStream):
    def __init__(
        self, name: str, config: Config, tuning: Tuning, counters: FrameCounters, tally: Tally
    ) -> None:
        settings = self._settings = config.streams[name]
        live = LiveStream(name, counters, config.daemon.http.jpeg_quality)
        live.configure(settings)
        live.keep_private(tuning.settings.privacy.masks)
        super().__init__(
            live, OutputSet(live, settings), Reporter(name, tally), tuning, shown_source(settings.source)
        )
        self.is_triggered = bool(settings.capture.trigger)
        self.reporter.recipes = settings.recipe_numbers
        tuning.forget_lapsed()
        targets = settings.report.targets
        self._marker = RunMarker(config.state_folder, name, targets)
        goes_on_unwatched = not source_kind(settings.source).is_file
        self.follows_a_gap = self._marker.was_left or (
            goes_on_unwatched and any(report_kind(target).holds_events(target) for target in targets)
        )
        for output in self.reporter.configure(settings.report, settings.curve)[1]:
            output.start()

    def publish(self, published: PublishedFrame) -> None:
        published = self.live.fit_to_show(published)
        try:
            published = self.reporter.update(published, self.live.camera.faults["frozen"])
        finally:
            self.live.publish(published)  # in any case, since the last frame's slot is about to be released
        self.teaching.watch(published.inspection.parts)
        self._report_state()

    def pass_on(self, packets: Packets) -> None:
        for audio in packets.audio:
            self.live.offer_audio(audio)
        if packets.has_original is not None:
            self.live.original.note_source(packets.has_original)
        if any(frame and frame.key for frame, _ in packets.original):
            self.live.camera.note_key_frame(time.monotonic())
        self.live.original.offer([each for pair in packets.original for each in pair if each])

    def _report_state(self) -> None:
        self.reporter.set_state(self.live.latest.state, self.live.camera.faults)

    def lose_signal(
        self, state: State, problem: str | None, remedy: str | None = None, gap: str | None = None
    ) -> None:
        was_seeing = self.inspects and self.live.latest.state in ("live", "starting")
        self.reporter.interrupt(gap if was_seeing else None)
        self.live.lose_signal(state, problem, remedy)
        self._report_state()

    async def reconfigure(self, config: Config) -> None:
        """Follow a reloaded config. Whatever it does not touch goes on undisturbed."""
        old, new, live = self._settings, config.streams[self.live.name], self.live
        self._settings, self.source = new, shown_source(new.source)
        self.is_triggered = bool(new.capture.trigger)
        live.latest.jpeg_quality = config.daemon.http.jpeg_quality
        live.configure(new)
        if new.source != old.source:
            live.camera = FaultDetector(live.name)
        if (new.source, new.audio) != (old.source, old.audio):
            for encoder in live.encoders:
                encoder.audio = None
        self.tuning.forget_lapsed()
        await self.outputs.reconfigure(new)
        if new.report.targets != old.report.targets:
            self._marker.remove()
            self._marker = RunMarker(config.state_folder, live.name, new.report.targets)
        retiring, starting = self.reporter.configure(new.report, new.curve)
        live.is_measured = self.is_measured
        await close_all(retiring)
        for output in starting:
            output.start()

    async def close(self) -> None:
        self.teaching.stop()
        self.lose_signal("ended", self.live.latest.problem)
        await self.live.close()
        await asyncio.gather(self.outputs.close(), close_all(self.reporter.outputs))
        if self.reporter.has_delivered_all:
            self._marker.remove()

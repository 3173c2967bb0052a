"""Everything that the sink keeps for one live stream, and the one place where its outputs are wired."""

import asyncio
import contextlib
import time
from collections.abc import Sequence

from streamer.config.daemon import Config
from streamer.config.serving import curve_keys
from streamer.config.tuning import Tuning
from streamer.errors import SettingsError
from streamer.events.failures import LiveGallery
from streamer.events.queue import Courier
from streamer.events.reporter import Reporter
from streamer.net.addresses import shown_source, shown_target, target_kind
from streamer.outputs.output import CodedOutput
from streamer.outputs.push import Push
from streamer.outputs.recording import Recording
from streamer.outputs.v4l2 import Loopback
from streamer.outputs.zeromq import ZeroMqOutput
from streamer.stream.camera_faults import CameraWatch
from streamer.stream.counters import Tally
from streamer.stream.latest_frame import Channel, State
from streamer.stream.output_status import Health
from streamer.stream.published import Published
from streamer.stream.shared_encoder import Broadcast

AnyOutput = CodedOutput | ZeroMqOutput | Loopback
_Closable = AnyOutput | Courier | LiveGallery

_CLOSING_SECONDS = 1.0


class Station:
    def __init__(self, name: str, config: Config, tuning: Tuning, tally: Tally) -> None:
        self.name, self.tuning, self.tally = name, tuning, tally
        self._settings = config.streams[name]
        self.channel = Channel(name, config.daemon.http.jpeg_quality)
        self.broadcast = Broadcast(self.channel, self._settings.h264)
        self.watch = CameraWatch()
        self.cuts = 0
        self._outputs: dict[str, AnyOutput] = {}
        self._recipes: dict[str, object] = {}
        self.reporter = Reporter(name)
        self._open_outputs()
        self.reporter.connect(self._settings)
        for output in self.reporter.outputs:
            output.start()

    @property
    def source(self) -> str:
        return shown_source(self._settings.source)

    @property
    def healths(self) -> list[Health]:
        outputs: list[_Closable] = [*self._outputs.values(), *self.reporter.outputs]
        return [self.broadcast.health, *(output.health for output in outputs)]

    @property
    def inspects(self) -> bool:
        return self.tuning.settings.inspect.is_on

    @property
    def recordings(self) -> list[Health]:
        return [output.health for output in self._outputs.values() if isinstance(output, Recording)]

    def publish(self, published: Published) -> None:
        published = self.reporter.look(published)
        self.channel.publish(published, time.monotonic() - published.decoded_at)
        self.broadcast.offer(published, self.channel.settled_rate)
        self.watch.look(published.original, published.decoded_at)
        self.cuts += published.measurements["cut"]
        wanting = [
            each for each in self._outputs.values() if not isinstance(each, CodedOutput) and each.is_wanted
        ]
        if wanting:
            copy = published.copy()
            for output in wanting:
                output.offer(copy)

    def lose_signal(self, state: State, problem: str | None, gap: str | None = None) -> None:
        is_news = self.inspects and self.channel.state in ("live", "starting")
        self.reporter.interrupt(gap if is_news else None)
        self.channel.set_state(state, problem)
        self.broadcast.interrupt()
        self.watch = CameraWatch()

    async def reconfigure(self, config: Config) -> None:
        """Outputs whose settings are the same go on undisturbed."""
        old, new = self._settings, config.streams[self.name]
        self._settings, self.channel.jpeg_quality = new, config.daemon.http.jpeg_quality
        if new.h264 != old.h264:
            self.broadcast.configure(new.h264)
        if (new.source, new.audio) != (old.source, old.audio):
            self.broadcast.sound = None
        await self._close_outputs(
            [each for each in self._outputs if self._recipes[each] != self._recipe(each)]
        )
        self._open_outputs()
        if (new.report, new.curve) != (old.report, old.curve):
            retiring = self.reporter.outputs
            self.reporter.connect(new)
            await _see_out(retiring)
            for output in self.reporter.outputs:
                output.start()

    async def close(self) -> None:
        self.lose_signal("ended", self.channel.problem)
        await self.broadcast.close()
        await asyncio.gather(self._close_outputs(list(self._outputs)), _see_out(self.reporter.outputs))

    def _open_outputs(self) -> None:
        for target in self._settings.outputs:
            if target not in self._outputs:
                output = self._outputs[target] = self._output(target)
                self._recipes[target] = self._recipe(target)
                output.start()
                if isinstance(output, CodedOutput):
                    self.broadcast.listen(output.offer)

    def _recipe(self, target: str) -> object:
        """All that an output was made from."""
        settings, kind = self._settings, target_kind(target)
        if target not in settings.outputs:
            return None
        if kind == "zeromq":
            with contextlib.suppress(SettingsError):  # the output will report a key that has gone
                return curve_keys(settings.curve), self.channel.jpeg_quality
        return settings.record if kind == "file" else kind

    def _output(self, target: str) -> AnyOutput:
        label, kind = shown_target(target), target_kind(target)
        while label in (health.label for health in self.healths):  # two may differ only in a secret
            label += "'"
        health = Health(self.name, label)
        if kind == "file":
            return Recording(health, target, self._settings.record)
        if kind == "push":
            return Push(health, target)
        if kind == "zeromq":
            return ZeroMqOutput(health, target, self._settings.curve, self.channel.jpeg_quality)
        return Loopback(health, target, self.channel)

    async def _close_outputs(self, targets: list[str]) -> None:
        outputs = [self._outputs.pop(target) for target in targets]
        for output in outputs:
            if isinstance(output, CodedOutput):
                self.broadcast.leave(output.offer)
        await _see_out(outputs)


async def _see_out(outputs: Sequence[_Closable]) -> None:
    for output in outputs:
        output.finish()
    deadline = time.monotonic() + _CLOSING_SECONDS
    while time.monotonic() < deadline and not all(output.is_finished for output in outputs):
        await asyncio.sleep(0.01)
    for output in outputs:
        output.abandon()

"""The outputs of one live stream, kept in step with its settings."""

from collections.abc import Iterable, Iterator
from typing import Any

from streamer.outputs.kinds import output_kind
from streamer.outputs.output import Output, close_all
from streamer.outputs.settings import OutputSettings
from streamer.stream.live import LiveStream
from streamer.stream.output_status import OutputStatus


def _wanted(settings: OutputSettings) -> dict[str, OutputSettings]:
    variants = (output_kind(target).variants(target, settings) for target in settings.outputs)
    return {target: own for each in variants for target, own in each.items()}


class OutputSet:
    def __init__(self, stream: LiveStream, settings: OutputSettings) -> None:
        self._stream = stream
        self._outputs: dict[str, Output[Any]] = {}
        self._made_from: dict[str, object] = {}
        self._open(settings)

    def __iter__(self) -> Iterator[Output[Any]]:
        return iter(self._outputs.values())

    async def reconfigure(self, settings: OutputSettings) -> None:
        """Follow new settings. Outputs that they do not touch go on undisturbed."""
        wanted = _wanted(settings)
        await self._close(
            target
            for target, made_from in self._made_from.items()
            if target not in wanted
            or made_from != output_kind(target).depends_on(self._stream, wanted[target])
        )
        self._open(settings)

    async def close(self) -> None:
        await self._close(self._outputs)

    def _open(self, settings: OutputSettings) -> None:
        for target, own in _wanted(settings).items():
            if target not in self._outputs:
                kind = output_kind(target)
                label = kind.shown(target)
                while label in (output.status.label for output in self):  # two may differ only in a secret
                    label += "'"
                output = kind.create(OutputStatus(self._stream.name, label), self._stream, target, own)
                self._outputs[target], self._made_from[target] = (
                    output,
                    kind.depends_on(self._stream, own),
                )
                output.start()

    async def _close(self, targets: Iterable[str]) -> None:
        closing = []
        for target in list(targets):
            closing.append(self._outputs.pop(target))
            del self._made_from[target]
        await close_all(closing)

"""Teaching a live stream from the next parts that go by."""

import asyncio
import hashlib
import logging
from collections.abc import Awaitable, Callable, Mapping
from pathlib import Path
from typing import Any

from streamer.errors import OutputError, StreamerError, cause_of
from streamer.files import write_whole
from streamer.inspection.inspector import JudgedPart
from streamer.inspection.learning import ENOUGH_PARTS, Example, learn
from streamer.inspection.taught import taught_text

log = logging.getLogger(__name__)


class Teaching:
    def __init__(self) -> None:
        self._parts: dict[int, JudgedPart] = {}
        self._has_enough = asyncio.Event()
        self._task: asyncio.Task[None] | None = None
        self._outcome: dict[str, str] = {}

    def start(self, stream: str, folder: Path, adopt: Callable[[Path], Awaitable[None]]) -> None:
        """What is learnt goes into a new file in the `folder`, which `adopt` is to put in force."""
        self.stop()
        self._task = asyncio.create_task(self._teach(stream, folder, adopt))

    def stop(self) -> None:
        if self._task:
            self._task.cancel()
        self._parts, self._has_enough, self._task, self._outcome = {}, asyncio.Event(), None, {}

    def change_product(self) -> None:
        """Nobody has asked to teach the next one."""
        outcome = {"error": "the recipe was changed meanwhile"} if self._task else {}
        self.stop()
        self._outcome = outcome

    def watch(self, parts: Mapping[int, JudgedPart]) -> None:
        for id, part in parts.items() if self._task else ():
            if _standard(part) != _standard(next(iter(self._parts.values()), part)):
                self._parts = {}  # those were seen in another way
            if part.shape.is_whole and len(self._parts) < ENOUGH_PARTS:
                self._parts[id] = part
        if len(self._parts) == ENOUGH_PARTS:
            self._has_enough.set()

    def status(self) -> dict[str, Any] | None:
        return {"seen": len(self._parts), "of": ENOUGH_PARTS} if self._task else self._outcome or None

    async def _teach(self, stream: str, folder: Path, adopt: Callable[[Path], Awaitable[None]]) -> None:
        await self._has_enough.wait()
        try:
            parts = self._parts
            path, summary = await asyncio.to_thread(_learnt, dict(parts), folder)
            if parts is not self._parts:
                raise StreamerError("the settings changed meanwhile; teach it again")
            await adopt(path)
            self._outcome = {"summary": summary}
            log.info("%s: it was taught. %s", stream, summary)
        except StreamerError as error:
            self._outcome = {"error": str(error)}
            log.warning("%s: it could not be taught: %s", stream, error)
        finally:
            if self._task is asyncio.current_task():
                self._parts, self._task = {}, None


def _standard(part: JudgedPart) -> tuple[str | None, str]:
    return part.rules.recipe, part.rules.digest


def _learnt(parts: Mapping[int, JudgedPart], folder: Path) -> tuple[Path, str]:
    examples = [Example.of(f"part {id}", part.shape, part.rules) for id, part in parts.items()]
    lesson = learn(examples, next(iter(parts.values())).rules.unit)
    text = taught_text(lesson.taught, lesson.summary).encode()
    path = folder / f"taught-{hashlib.sha256(text).hexdigest()[:12]}.toml"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        write_whole(path, text)
    except OSError as error:
        raise OutputError(f"cannot write {path}: {cause_of(error)}; check state_dir") from None
    return path, " ".join([lesson.summary, *(f"{doubt[0].upper()}{doubt[1:]}." for doubt in lesson.doubts)])

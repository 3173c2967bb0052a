"""A progress bar on standard error."""

import sys
import time
from typing import Self

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TaskProgressColumn,
    TextColumn,
    TimeRemainingColumn,
)

_TERMINAL_INTERVAL, _LOG_INTERVAL = 0.1, 10.0  # seconds between two drawings


class ProgressBar:
    """A bar that shows how much is done.

    It starts no thread, so the supervisor may use one before it forks. A log gets a line now and then.
    """

    def __init__(self, unit: str, total: int | None) -> None:
        self._console = Console(stderr=True)
        columns = BarColumn(), TaskProgressColumn(), MofNCompleteColumn(), TextColumn(unit)
        self._progress = Progress(
            *columns,
            TimeRemainingColumn(elapsed_when_finished=True),
            console=self._console,
            auto_refresh=False,
        )
        self._task = self._progress.add_task(unit, total=total)
        self._shown = time.monotonic()
        self._done = 0

    def expect(self, total: int | None) -> None:
        self._progress.update(self._task, total=total)

    def advance(self, steps: int = 1) -> None:
        self._done += steps
        self.show_part(0.0)

    def show_part(self, share: float) -> None:
        """Of the step under way."""
        self._progress.update(self._task, completed=self._done + min(share, 0.99))
        terminal = self._console.is_terminal
        if time.monotonic() - self._shown > (_TERMINAL_INTERVAL if terminal else _LOG_INTERVAL):
            self._shown = time.monotonic()
            self._progress.refresh() if terminal else self._console.print(self._progress)

    def __enter__(self) -> Self:
        if self._console.is_terminal:
            self._progress.start()
            self._console.show_cursor()  # a process that is killed could not bring it back
        return self

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        if self._console.is_terminal:
            self._progress.stop()
        elif failure is None:
            self._console.print(self._progress)
        sys.stderr.flush()

"""How one output is doing."""

from streamer.logs import Trouble


class Health:
    def __init__(self, stream: str, label: str) -> None:
        self.stream, self.label = stream, label
        self.trouble = Trouble(f"{stream}: {label}")
        self.frames = self.dropped = 0

    @property
    def problem(self) -> str | None:
        return self.trouble.problem

    def succeed(self) -> None:
        self.trouble.clear()
        self.frames += 1

    def fail(self, problem: str) -> None:
        self.trouble.report(problem)

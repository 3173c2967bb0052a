"""How one output is doing."""

from streamer.logs import ThrottledLog


class OutputStatus:
    def __init__(self, stream: str, label: str) -> None:
        self.stream, self.label = stream, label
        self.fault_log = ThrottledLog(f"{stream}: {label}")
        self.frames = self.dropped = 0

    @property
    def problem(self) -> str | None:
        return self.fault_log.problem

    def succeed(self) -> None:
        self.fault_log.clear()
        self.frames += 1

    def fail(self, problem: str) -> None:
        self.fault_log.report(problem)

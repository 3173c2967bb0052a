"""How one output is doing."""

import errno

from streamer.errors import cause_of
from streamer.logs import ThrottledLog


class OutputStatus:
    def __init__(self, stream: str, label: str) -> None:
        self.stream, self.label = stream, label
        self.fault_log = ThrottledLog(f"{stream}: {label}")
        self.frames = self.dropped = 0
        self.is_disk_full = False

    @property
    def problem(self) -> str | None:
        return self.fault_log.problem

    def succeed(self) -> None:
        self.recover()
        self.frames += 1

    def recover(self) -> None:
        self.fault_log.clear()
        self.is_disk_full = False

    def fail(self, error: BaseException) -> None:
        self.is_disk_full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
        self.fault_log.report(cause_of(error))

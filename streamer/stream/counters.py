"""The account of a stream's frames."""

from collections import Counter
from dataclasses import dataclass, field

DROP_REASONS = ("overload", "restart", "error")


@dataclass
class FrameCounters:
    """What became of a stream's frames. Each is published, dropped for a reason, or still in flight."""

    captured: int = 0
    published: int = 0
    unrendered: int = 0  # of those published: nobody wanted their picture
    dropped: Counter[str] = field(default_factory=lambda: Counter(dict.fromkeys(DROP_REASONS, 0)))
    seconds: Counter[str] = field(default_factory=Counter)  # of CPU time, for each step
    costliest_step: str = ""  # within the rendering of the last frame

    @property
    def in_flight(self) -> int:
        return self.captured - self.published - self.dropped.total()

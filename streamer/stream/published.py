"""A finished frame, as outputs get it."""

from dataclasses import dataclass, field, replace
from typing import Any

from streamer.inspection.inspector import Findings
from streamer.inspection.measuring import Sighting
from streamer.media.frame import Frame


@dataclass(frozen=True)
class Published:
    """Its pixels may lie in a shared slot, which stays taken while anything refers to them.

    So an output that queues frames must copy them.
    """

    index: int
    time: float  # on the stream's own timeline
    decoded_at: float  # on the monotonic clock
    original: Frame
    picture: Frame
    mask: Frame | None
    measurements: dict[str, Any]
    sighting: Sighting | None = None
    clocked: bool = False
    findings: Findings = field(default_factory=Findings)

    def copy(self) -> "Published":
        mask = self.mask and self.mask.copy()
        return replace(self, original=self.original.copy(), picture=self.picture.copy(), mask=mask)

"""A finished frame, as outputs get it."""

from typing import Any

from msgspec import Struct, field
from msgspec.structs import replace

from streamer.inspection.inspector import Inspection
from streamer.inspection.measuring import Detections
from streamer.media.blanks import black_frame
from streamer.media.frame import Frame


class PublishedFrame(Struct, frozen=True):
    """A finished frame, with its original and its measurements.

    Its pixels lie in a shared slot, which is used again after the next frame. So take a copy to keep them.
    """

    index: int
    time: float  # on the stream's own timeline
    decoded_at: float  # on the monotonic clock
    original: Frame
    picture: Frame
    mask: Frame | None
    measurements: dict[str, Any]
    detections: Detections | None = None
    clocked: bool = False
    rate: float | None = None  # as the source states it
    is_key: bool = True  # at the camera
    masks: int = 0  # the hash of the privacy masks that it was given
    inspection: Inspection = field(default_factory=Inspection)

    @property
    def size(self) -> tuple[int, int]:
        return self.picture.format.width, self.picture.format.height

    def copy_of(self, view: str) -> "PublishedFrame":
        """A copy that is good only for the enhanced or only for the original view."""
        frame = (self.original if view == "original" else self.picture).copy()
        return replace(self, original=frame, picture=frame, mask=None)

    def all_black(self) -> "PublishedFrame":
        original, picture = black_frame(self.original.format), black_frame(self.picture.format)
        return replace(
            self, original=original, picture=picture, mask=self.mask and black_frame(self.mask.format)
        )

    def copy(self) -> "PublishedFrame":
        mask = self.mask and self.mask.copy()
        return replace(self, original=self.original.copy(), picture=self.picture.copy(), mask=mask)

"""The settings of segmentation."""

from typing import Literal

from pydantic import Field

from streamer.validation import Odd, Section


class Segment(Section):
    method: Literal["none", "otsu", "peaks", "gmm", "fixed", "background"] = "none"
    """`background` marks what moves; the others divide the enhanced picture by level."""
    classes: int = Field(2, ge=2, le=5)
    """For `otsu`, `peaks` and `gmm`: how many to divide the picture into."""
    foreground: Literal["bright", "dark"] = "bright"
    """Which end becomes 255 in the mask."""
    min_contrast: float = Field(16.0, ge=0, le=255)
    """Classes closer than this many levels are one, so an empty scene gets an empty mask. 0 is off."""
    threshold: float = Field(127.0, ge=0, le=255)
    """For `fixed`: levels above it are bright."""
    peak_window: Odd = Field(11, ge=3, le=127)
    """For `peaks`: a peak is the greatest bin among this many."""
    peak_rule: Literal["valley", "midpoint", "weighted"] = "valley"
    """For `peaks`: where the threshold lies. `weighted` moves it toward the narrower peak."""
    colour: bool = False
    """For `gmm`: fit colours, with full covariances, and not only levels."""
    memory_seconds: float = Field(20.0, ge=0.1, le=3600)
    """For `background`: what stands still for about a tenth of this becomes background."""
    deviations: float = Field(4.0, ge=1, le=20)
    """For `background`: how many standard deviations away counts as moving."""
    shadow: float | None = Field(None, ge=0, le=0.9)
    """For `background`: a change by less than this share is shadow or glare. 0, or 0.3 when inspecting."""

    @property
    def class_count(self) -> int:
        return 2 if self.method in ("fixed", "background") else self.classes

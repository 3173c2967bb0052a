"""The settings that say what a part is, and when it passes."""

import math
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from streamer.validation import Box, Section, TwoPoints

_UNBOUNDED = 1e30  # JSON has no infinity


def _finite(end: Any) -> Any:
    return math.copysign(_UNBOUNDED, end) if isinstance(end, float) and math.isinf(end) else end


def _rising(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] > ends[1]:
        raise ValueError("must be [low, high], with low no greater than high")
    return ends


def _has_length(line: tuple[float, ...]) -> tuple[float, ...]:
    if line[:2] == line[2:]:
        raise ValueError("must be [x1, y1, x2, y2], with two different points")
    return line


End = Annotated[float, BeforeValidator(_finite)]
Range = Annotated[tuple[End, End], AfterValidator(_rising)]
Line = Annotated[TwoPoints, AfterValidator(_has_length)]


class Clean(Section):
    open: int | None = Field(None, ge=0, le=99)
    """Removes what is thinner than this many pixels. Off by default, except when counting what moves."""
    close: int | None = Field(None, ge=0, le=99)
    """Bridges gaps narrower than this many pixels. Off by default, except when counting what moves."""
    fill_holes: bool = False
    """Fill all that an object encloses."""
    min_area: int | None = Field(None, ge=0)
    """Objects of fewer pixels are removed. When inspecting, by default 20, or 1/800 of the frame for what
    moves.
    """


class Accept(Section):
    area: Range | None = None
    """[low, high], ends included, as are all these ranges. In square pixels or square millimetres."""
    length: Range | None = None
    """The longer side of the smallest rectangle round the part."""
    width: Range | None = None
    """That rectangle's shorter side."""
    major_axis: Range | None = None
    """Of the ellipse with the same second moments."""
    minor_axis: Range | None = None
    """Of that ellipse."""
    angle: Range | None = None
    """Of the major axis: −90 to 90 degrees, anticlockwise from the horizontal."""
    perimeter: Range | None = None
    """That of the holes included."""
    circularity: Range | None = None
    """4π × area / perimeter²: 1 for a disc."""
    holes: Range | None = None
    """How many."""
    level: Range | None = None
    """The mean, 0 to 255, before detail and sharpening."""
    x: Range | None = None
    """The centroid, from the left."""
    y: Range | None = None
    """The centroid, from the top."""
    box_width: Range | None = None
    """Of the upright box round the part."""
    box_height: Range | None = None
    """Of that box."""
    share_0: Range | None = None
    """The share, 0 to 1, that is of the background's class: what was closed or filled."""
    share_1: Range | None = None
    """The share that is of the next class."""
    share_2: Range | None = None
    """With three classes or more."""
    share_3: Range | None = None
    """With four classes or more."""
    share_4: Range | None = None
    """With five classes."""


class Inspect(Section):
    enabled: bool = False
    """Measure and judge the mask's objects. A line or a range turns this on too."""
    line: Line | None = None
    """[x1, y1, x2, y2] in fractions of the frame. A part is judged as its centroid crosses.

    With no line, each frame is one triggered shot.
    """
    region: Box = (0.0, 0.0, 1.0, 1.0)
    """Objects whose centroid lies outside it are no parts: left, top, right and bottom."""
    mm_per_pixel: float | None = Field(None, gt=0, le=1e6)
    """Of the frame after resizing. Measurements and ranges are then in millimetres."""
    max_objects: int = Field(1000, ge=1, le=5000)
    """A frame with more, specks under `clean.min_area` included, raises a gap and passes nothing."""
    max_noise: float = Field(24.0, ge=1, le=255)
    """Nor does one whose noise is above this many levels."""
    accept: Accept = Accept()

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        return {name: ends for name, ends in self.accept if ends is not None}

    @property
    def is_on(self) -> bool:
        return self.enabled or self.line is not None or bool(self.ranges)

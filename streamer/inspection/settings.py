"""The settings that say what a part is, and when it passes."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from streamer.validation import Box, Polygons, Section, TwoPoints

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
    """Removes what is thinner than this many pixels. An even number is rounded up to the next odd one. It is
    off by default, except when counting what moves.
    """
    close: int | None = Field(None, ge=0, le=99)
    """Bridges gaps that are narrower than this many pixels. An even number is rounded up to the next odd one.
    It is off by default, except when counting what moves.
    """
    fill_holes: bool = False
    """Fills everything that an object encloses."""
    split: bool = False
    """Separates parts that touch. A single part stays whole, though it be long, waisted or holed."""
    min_area: int | None = Field(None, ge=0)
    """Removes objects of fewer pixels than this. When inspecting, the default is 20, or 1/800 of the frame
    for what moves.
    """


class Accept(Section):
    area: Range | None = None
    """Limits the area, in square pixels or square millimetres. Each range here is [low, high], and includes
    its ends.
    """
    length: Range | None = None
    """Limits the longer side of the smallest rectangle round the part."""
    width: Range | None = None
    """Limits the shorter side of that rectangle."""
    diameter: Range | None = None
    """Limits the diameter of the circle that best fits the outline."""
    hole_diameter: Range | None = None
    """Limits that of the circle that best fits the largest hole. It is 0 if there is none."""
    solidity: Range | None = None
    """Limits the area over that of the convex hull, which is 1 for a part with no dent and no hole."""
    notch: Range | None = None
    """Limits the depth of the deepest dent or crack in the outline."""
    major_axis: Range | None = None
    """Limits the long axis of the ellipse that has the same second moments as the part."""
    minor_axis: Range | None = None
    """Limits the short axis of that ellipse."""
    angle: Range | None = None
    """Limits the direction of the long axis, from −90 to 90 degrees anticlockwise from the horizontal."""
    perimeter: Range | None = None
    """Limits the length of the outline, including the outlines of holes."""
    circularity: Range | None = None
    """Limits 4π × area / perimeter², which is 1 for a disc."""
    holes: Range | None = None
    """Limits the number of holes."""
    level: Range | None = None
    """Limits the part's mean level, measured before detail and sharpening."""
    x: Range | None = None
    """Limits how far the part's centre is from the left of the frame."""
    y: Range | None = None
    """Limits how far the part's centre is from the top of the frame."""
    box_width: Range | None = None
    """Limits the width of the upright box round the part."""
    box_height: Range | None = None
    """Limits the height of that box."""
    share_0: Range | None = None
    """Limits the share of the part, from 0 to 1, that was background before the mask was closed or filled."""
    share_1: Range | None = None
    """Limits the share of the part that is in the first class above the background."""
    share_2: Range | None = None
    """Limits the share in the second class, if the mask has three classes or more."""
    share_3: Range | None = None
    """Limits the share in the third class, if the mask has four classes or more."""
    share_4: Range | None = None
    """Limits the share in the fourth class, if the mask has five classes."""


class Inspect(Section):
    enabled: bool = False
    """Measures and judges the objects in the mask. Setting a line, a count or a range turns this on too."""
    line: Line | None = None
    """Sets the counting line, as [x1, y1, x2, y2] in fractions of the frame. A part is judged as its centre
    crosses. Without a line, each frame is one triggered shot.
    """
    region: Box = (0.0, 0.0, 1.0, 1.0)
    """Inspects only this box, which is [left, top, right, bottom] in fractions of the frame. What lies
    outside it affects no threshold and no measurement.
    """
    mask: Polygons = Field((), max_length=32)
    """Inspects only what lies within these polygons. Each is a list of points [x, y] in fractions of the
    frame.
    """
    count: Range | None = None
    """Limits the number of parts in a shot, as [low, high]. Each shot then gets an event and a verdict of its
    own.
    """
    trigger: Literal["none", "modbus"] = "none"
    """With `modbus`, `run` judges a free-running camera's next frame when the PLC asks, and no other."""
    taught_file: str | None = None
    """Names a file that `streamer teach` wrote. Each part is compared with the good ones in it. A range under
    `accept` takes the place of the taught one.
    """
    mm_per_pixel: float | None = Field(None, gt=0, le=1e6)
    """Sets the scale of the frame after resizing. Measurements and ranges are then in millimetres."""
    calibration_file: str | None = None
    """Names a file that `streamer calibrate` wrote. Measurements and ranges are then in millimetres on its
    plane. It cannot be changed in the console.
    """
    min_level: float | None = Field(None, ge=0, le=255)
    """Raises a gap and passes nothing while the belt is darker than this level. By default the limit follows
    from the belt's usual level. Use 0 for a belt that is black.
    """
    max_objects: int = Field(1000, ge=1, le=5000)
    """Raises a gap and passes nothing if a frame has more objects than this. Specks under `clean.min_area`
    count too.
    """
    max_noise: float = Field(24.0, ge=1, le=255)
    """Raises a gap and passes nothing if a frame's noise is above this many levels."""
    accept: Accept = Accept()

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        return {name: ends for name, ends in vars(self.accept).items() if ends is not None}

    @property
    def is_on(self) -> bool:
        return self.enabled or self.asks_for_verdicts

    @property
    def asks_for_verdicts(self) -> bool:
        return bool(self.line or self.count or self.ranges or self.taught_file or self.trigger != "none")

    @property
    def unit(self) -> str:
        return "mm" if self.mm_per_pixel or self.calibration_file else "px"

    @property
    def tolerances(self) -> dict[str, object]:
        """By their keys."""
        limits = {"count": self.count, "taught_file": self.taught_file}
        return {f"accept.{name}": ends for name, ends in vars(self.accept).items()} | limits

    @model_validator(mode="after")
    def _agrees_with_itself(self) -> Self:
        if self.line and self.count:
            raise ValueError("count is for triggered shots, which have no line; set only one of the two")
        if self.line and self.trigger != "none":
            raise ValueError("trigger is for shots, which have no line; set only one of the two")
        if self.mm_per_pixel and self.calibration_file:
            raise ValueError("mm_per_pixel and calibration_file both give the scale; set only one of the two")
        return self

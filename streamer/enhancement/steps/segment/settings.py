"""The settings of segmentation."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from streamer.enhancement.step import Needs
from streamer.validation import Odd, Section


def _is_a_colour(text: str) -> str:
    if not (digits := re.fullmatch(r"#?([0-9a-f]{6})", text.strip().lower())):
        raise ValueError('must be red, green and blue in hexadecimal, such as "#e8d020"')
    return f"#{digits[1]}"


class Segment(Section):
    method: Literal["none", "otsu", "peaks", "gmm", "fixed", "local", "background"] = "none"
    """Chooses how the mask is made. `background` marks what moves, `local` marks what stands out from its
    surroundings, and the others divide the enhanced picture by level.
    """
    classes: int = Field(2, ge=2, le=5)
    """For `otsu`, `peaks` and `gmm`: the picture is divided into this many classes."""
    foreground: Literal["bright", "dark", "any"] = "bright"
    """Chooses whether the brightest or the darkest class becomes 255 in the mask. With `any`, it is whatever
    differs from the belt in level or colour, but no shadow or sheen. For `fixed` and for more than two
    classes, `any` is `bright`.
    """
    part_colour: Annotated[str, AfterValidator(_is_a_colour)] | None = None
    """Marks only what has about this colour, such as `"#e8d020"`, whatever the method. It is for a view that
    is not all belt.
    """
    min_contrast: float = Field(16.0, ge=0, le=255)
    """Treats classes that are closer than this many levels as one, so that an empty scene gets an empty mask.
    0 turns that off.
    """
    per_object: bool = False
    """For `otsu` and `peaks`: with two classes, all that stands out from the belt is found, and each object
    gets a threshold of its own, halfway up its edge. Its size then does not depend on its neighbours.
    """
    window: int | None = Field(None, ge=5, le=4001)
    """For `local`: a square of this many pixels must be too large to fit inside any part. By default it is a
    third of the frame's shorter side.
    """
    threshold: float = Field(127.0, ge=0, le=255)
    """For `fixed`: levels above this one count as bright."""
    peak_window: Odd = Field(11, ge=3, le=127)
    """For `peaks`: a peak must be the highest among this many levels of the histogram."""
    peak_rule: Literal["valley", "midpoint", "weighted"] = "valley"
    """For `peaks`: this says where the threshold lies between two peaks. `weighted` moves it toward the
    narrower one.
    """
    colour: bool = False
    """For `gmm`: the classes are told apart by their colour, and not only by their level."""
    memory_seconds: float = Field(20.0, ge=0.1, le=3600)
    """For `background`: what stands still for about a tenth of this time becomes background."""
    deviations: float = Field(4.0, ge=1, le=20)
    """For `background`: a pixel has moved if it is this many standard deviations from the background."""
    shadow: float | None = Field(None, ge=0, le=0.9)
    """For `background`: a change by less than this share counts as shadow or glare. By default it is 0, or
    0.3 when inspecting.
    """

    @property
    def needs(self) -> Needs:
        return Needs.LUMA | Needs.FULL_RANGE if self.is_on else Needs.NOTHING

    @property
    def is_on(self) -> bool:
        return self.method != "none"

    @property
    def knows_light(self) -> bool:
        """Whether the method finds the light at each pixel by itself."""
        return self.method in ("background", "local") or self.part_colour is not None or self.is_by_difference

    @property
    def is_by_motion(self) -> bool:
        return self.method == "background" and not self.part_colour

    @property
    def is_by_difference(self) -> bool:
        return (
            self.foreground == "any"
            and self.class_count == 2
            and self.method not in ("none", "fixed", "background")
        )

    @property
    def class_count(self) -> int:
        return 2 if self.part_colour or self.method in ("fixed", "local", "background") else self.classes

    @property
    def has_own_thresholds(self) -> bool:
        """Whether each object gets a threshold of its own."""
        return self.method == "local" or (
            self.per_object and self.method in ("otsu", "peaks") and self.classes == 2
        )

"""The settings of the view."""

from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from streamer.validation import Box, Fraction, Polygons, Section

WHOLE = 0.0, 0.0, 1.0, 1.0
_LEAST_CROP = 0.002  # of a side, which is 16 pixels of the largest frame
_WIDEST_PERSPECTIVE = 150  # degrees; at 180 the picture would have no end


class Geometry(Section):
    rotate: float = Field(0.0, ge=-360, le=360)
    """Turns the picture clockwise by so many degrees. Quarter turns lose no pixel, and a few degrees more
    level a horizon.
    """
    flip: Literal["none", "horizontal", "vertical"] = "none"
    """Mirrors the turned picture."""
    crop: Box = WHOLE
    """Keeps only this box, which is [left, top, right, bottom] in fractions of the turned picture."""
    straighten: Fraction = 0.0
    """Takes out the barrel distortion of a wide lens. Raise it until straight things look straight."""
    fisheye: Literal["none", "panorama", "perspective"] = "none"
    """Unrolls a fisheye's circle into a strip, or makes an ordinary camera's picture of one part of it."""
    pan: float = Field(0.0, ge=-360, le=360)
    """For `fisheye`: the view faces so many degrees clockwise from the top of the circle."""
    tilt: float = Field(0.0, ge=-90, le=90)
    """For `perspective`: the view looks so many degrees away from the middle of the circle. Its rim is 90."""
    fov: float | None = Field(None, ge=10, le=360)
    """For `fisheye`: the view is so many degrees wide. By default that is 360 for a `panorama`, and 90 for a
    `perspective`, which may have up to 150.
    """

    @field_validator("crop")
    @classmethod
    def _keeps_something(cls, crop: tuple[float, ...]) -> tuple[float, ...]:
        if min(crop[2] - crop[0], crop[3] - crop[1]) < _LEAST_CROP:
            raise ValueError(
                f"is as good as empty; each side must be at least {_LEAST_CROP} of the picture's"
            )
        return crop

    @model_validator(mode="after")
    def _is_one_lens(self) -> Self:
        if self.straighten and self.fisheye != "none":
            raise ValueError("straighten is for a wide lens and fisheye for a round picture; set only one")
        if self.fisheye == "perspective" and (self.fov or 0) > _WIDEST_PERSPECTIVE:
            raise ValueError(
                f"the fov of a perspective is at most {_WIDEST_PERSPECTIVE}; for more, use a panorama"
            )
        return self


class Privacy(Section):
    masks: Polygons = Field((), max_length=32)
    """Lists polygons that are black in everything that we give out. Each is a list of points [x, y] in
    fractions of the camera's own frame.
    """

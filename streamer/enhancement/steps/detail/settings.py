"""The settings of the detail step."""

from typing import Literal

from pydantic import Field

from streamer.enhancement.step import Needs
from streamer.validation import Fraction, Section

MAX_DETAIL_SCALE = 6.0  # beyond it, a flat region shows only its noise


class Detail(Section):
    amount: Fraction = 0.0
    """Brings out texture, even in the darkest and brightest parts. It exaggerates, and 0 turns it off."""
    form: Literal["auto", "live", "faithful"] = "auto"
    """Chooses how detail is computed. `faithful` takes seconds a frame, so `run` never uses it. `auto` is
    `faithful` for stills in `process`, and otherwise `live`.
    """
    max_scale: float = Field(MAX_DETAIL_SCALE, ge=1, le=16)
    """Limits how many times detail is multiplied. The limit is reached where the picture is nearly flat."""

    @property
    def needs(self) -> Needs:
        if self.amount == 0:
            return Needs.NOTHING
        return Needs.FULL_RANGE if self.is_faithful else Needs.FULL_RANGE | Needs.LUMA | Needs.EVERY_FRAME

    @property
    def is_faithful(self) -> bool:
        return self.amount > 0 and self.form == "faithful"

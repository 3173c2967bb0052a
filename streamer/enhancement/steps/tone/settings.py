"""The settings of the tone step."""

from typing import Literal, Self

from pydantic import Field

from streamer.enhancement.step import Needs
from streamer.validation import Fraction, Section


class Tone(Section):
    range: Literal["auto", "full", "used", "compact"] = "auto"
    """Chooses which input values become black and white. `full` takes all that the format has, `used` those
    in the picture, and `compact` also skips unused stretches. `auto` is `used` for deep grey, and otherwise
    `full`.
    """
    dehaze: Fraction = 0.0
    """Sets how much of the fog is taken away. More goes where it is thicker, and its tint goes too."""
    dehaze_above: Fraction = 0.1
    """Starts dehazing when fog seems to cover this share of the picture. It reaches full strength at 0.2
    more.
    """
    shadows: Fraction = 0.0
    """Sets how far dark regions are lifted on their own. Above 0, auto exposure also leaves lit regions
    alone.
    """
    auto_exposure: bool = False
    """Brightens dark pictures, and eases off toward white."""
    target: float = Field(115.0, ge=16, le=200)
    """Sets the mean level that auto exposure aims for."""
    lift_below: float = Field(255.0, ge=1, le=255)
    """Auto exposure leaves a picture alone if its mean is above this level. Shadows are lifted only if they
    are under 0.43 of it, or lie in shade beside something far brighter.
    """
    max_gain: float = Field(24.0, ge=1, le=64)
    """Limits how many times auto exposure and `shadows` multiply the darkest levels."""
    brightness: float = Field(0.0, ge=-100, le=100)
    """Blends the picture toward black (−100) or white (100)."""
    gamma: float = Field(1.0, ge=0.1, le=10)
    """Bends the mid tones. Values above 1 darken them, and values below 1 brighten them."""

    @property
    def needs(self) -> Needs:
        if self.adapts:
            return Needs.LUMA | Needs.FULL_RANGE
        return Needs.LUMA if (self.brightness, self.gamma) != (0, 1) else Needs.NOTHING

    @property
    def measured(self) -> Self:
        """What is left for inspection, without that which is for the eye alone."""
        return self.model_copy(update={"dehaze": 0.0, "shadows": 0.0, "brightness": 0.0, "gamma": 1.0})

    @property
    def adapts(self) -> bool:
        """Whether the curves depend on the scene."""
        return self.auto_exposure or self.dehaze > 0 or self.shadows > 0

"""The settings of the tone step."""

from typing import Literal

from pydantic import Field

from streamer.validation import Fraction, Section


class Tone(Section):
    range: Literal["auto", "full", "used", "compact"] = "auto"
    """The input values that span black to white. `compact` is `used` without the empty stretches."""
    dehaze: Fraction = 0.0
    """How much of the veil of fog to take away. More is taken where it is thicker, and its tint goes too."""
    dehaze_above: Fraction = 0.1
    """Dehazing starts when fog seems to veil this share of the picture, and is at full strength 0.2 later."""
    shadows: Fraction = 0.0
    """How far dark regions are lifted on their own. Above 0, auto exposure also leaves lit regions alone."""
    auto_exposure: bool = False
    """Lift dark pictures, with a soft shoulder."""
    target: float = Field(115.0, ge=16, le=200)
    """The mean level that auto exposure aims for."""
    lift_below: float = Field(255.0, ge=1, le=255)
    """Auto exposure leaves a mean above this level alone, and `shadows` those above half of it."""
    max_gain: float = Field(24.0, ge=1, le=64)
    """The most that auto exposure and `shadows` multiply the darkest levels by."""
    brightness: float = Field(0.0, ge=-100, le=100)
    """Blends toward black (−100) or white (100)."""
    gamma: float = Field(1.0, ge=0.1, le=10)
    """Above 1 darkens."""

    @property
    def adapts(self) -> bool:
        """Whether the curves depend on the scene."""
        return self.auto_exposure or self.dehaze > 0 or self.shadows > 0

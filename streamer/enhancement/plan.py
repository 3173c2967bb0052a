"""All that a worker needs, besides the frame, to render it. Plans are small and never change."""

from dataclasses import dataclass, field
from typing import Any

from streamer.inspection.cleaning import Cleaning
from streamer.inspection.measuring import Rules
from streamer.kernels.jit import Array
from streamer.kernels.mixture import Mixture
from streamer.kernels.recolour import PLAIN_COLOUR, Colouring
from streamer.media.frame import Format


@dataclass(frozen=True)
class SlidingWindow:
    size: int
    clip_limit: float
    strength: float


@dataclass(frozen=True)
class Curves:
    """How levels change. Tables are uint16, in fine levels; None leaves a step out."""

    tone: Array | None = None  # an entry for each code
    tiles: Array | None = None  # rows × columns × 256 knots, after `tone`
    sliding: SlidingWindow | None = None
    fraction_bits: int = 0  # the low bits of a code over which `tone` is as good as straight


@dataclass(frozen=True)
class Detailing:
    """With no tables, the worker solves the whole picture: the faithful form."""

    amount: float
    most_scale: float
    tiles: Array | None = None  # the shift, as curves like those of `Curves`
    gains: Array | None = None  # rows × columns: how many times the detail is added


@dataclass(frozen=True)
class Sharpening:
    method: str
    amount: float
    sigma: float
    threshold: float  # in levels
    mask: Array


@dataclass(frozen=True)
class Labelling:
    """How the mask comes about: by level, by colour, or ready made."""

    values: Array  # the mask's value for each of 256 levels, or with `mixture` for each class
    mixture: Mixture | None = None
    moving: Array | None = None  # rows of packed bits, perhaps of a smaller picture
    moving_width: int = 0


@dataclass(frozen=True)
class Plan:
    output: Format
    curves: Curves = Curves()
    detailing: Detailing | None = None
    sharpening: Sharpening | None = None
    labelling: Labelling | None = None
    classes: int = 2
    cleaning: Cleaning = field(default_factory=Cleaning)
    rules: Rules | None = None
    colouring: Colouring = PLAIN_COLOUR
    palette: str = "none"
    bars: tuple[int, int] = (0, 0)
    measurements: dict[str, Any] = field(default_factory=dict)

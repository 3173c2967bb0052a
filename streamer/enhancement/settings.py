"""The settings that shape a stream's picture and mask. Their defaults are the preset `none`.

A *level* is a step of an 8-bit picture, 0…255, whatever the real depth.
"""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from streamer.inspection.settings import Clean, Inspect
from streamer.validation import Box, Fraction, Section

LONGEST_SIDE = 8192
MOST_DETAIL_SCALE = 6.0
PresetName = Literal["auto", "none", "night", "backlight", "fog", "thermal", "inspection"]


def _odd(size: int) -> int:
    if size % 2 == 0:
        raise ValueError("must be odd")
    return size


Odd = Annotated[int, AfterValidator(_odd), Field(json_schema_extra={"odd": True})]
Percent = Annotated[float, Field(ge=0, le=100)]
TileCount = Annotated[int, Field(ge=1, le=64)]


class Resize(Section):
    width: int | None = Field(None, ge=1, le=LONGEST_SIDE)
    """In pixels. With only one side given, the other keeps the shape."""
    height: int | None = Field(None, ge=1, le=LONGEST_SIDE)
    """In pixels."""
    method: Literal["nearest", "bilinear", "area"] = "area"
    """The method `area` averages, and is the one for shrinking."""


class Denoise(Section):
    method: Literal["none", "auto", "gaussian", "median", "temporal"] = "none"
    """`temporal` averages over time where nothing moves. `auto` does so only while noise would show."""
    strength: float = Field(1.0, gt=0, le=4)
    """For `temporal` and `auto`: scales how long it averages and how hard it smooths what moves."""
    sigma: float = Field(1.0, ge=0.1, le=20)
    """For `gaussian`: its width in pixels."""
    size: Odd = Field(3, ge=3, le=31)
    """For `median`: the window's side in pixels."""
    rank: Fraction = 0.5
    """For `median`: 0 takes the window's least value, 0.5 its median, 1 its greatest."""


class FlatField(Section):
    estimate: bool = False
    """Even out the light, as estimated from each frame. It suits a plain ground, such as a belt."""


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


class Contrast(Section):
    method: Literal["none", "auto", "stretch", "equalize", "match", "ahe", "clahe"] = "none"
    """The method `auto` is CLAHE, applied as far as the picture lacks contrast."""
    strength: Fraction = 1.0
    """Blends between no change (0) and the plain method (1)."""
    clip_limit: float = Field(2.0, ge=0, le=256)
    """For `clahe`, `ahe` and `auto`: as OpenCV's. 0 is no limit."""
    tiles: tuple[TileCount, TileCount] = (8, 8)
    """For `clahe` and `auto`: columns and rows."""
    window: Odd = Field(63, ge=3, le=255)
    """For `ahe`: the window's side in pixels."""
    percentiles: tuple[Percent, Percent] = (0.0, 100.0)
    """For `stretch`: the pixels that become black and white."""
    min_count: int = Field(0, ge=0)
    """For `stretch`: outer levels with no more pixels than this are clamped."""
    target: Literal["uniform", "gaussian", "histogram"] = "gaussian"
    """For `match`: the shape to give the histogram."""
    mean: float = Field(127.5, ge=0, le=255)
    """For `match`: the middle of the `gaussian` target, in levels."""
    sigma: float = Field(50.0, ge=1, le=255)
    """For `match`: the width of the `gaussian` target, in levels."""
    histogram: tuple[Annotated[float, Field(ge=0)], ...] = Field((), max_length=256)
    """For the `histogram` target: 2 to 256 counts, spread from black to white."""

    @field_validator("percentiles")
    @classmethod
    def _rising(cls, percentiles: tuple[float, float]) -> tuple[float, float]:
        if percentiles[0] >= percentiles[1]:
            raise ValueError("must be [low, high], with low < high")
        return percentiles

    @model_validator(mode="after")
    def _target_is_given(self) -> Self:
        if self.target == "histogram" and (len(self.histogram) < 2 or not any(self.histogram)):
            raise ValueError('target = "histogram" needs histogram = [...]: 2 to 256 counts, not all 0')
        return self


class Detail(Section):
    amount: Fraction = 0.0
    """Brings out texture, even in the darkest and brightest parts. 0 is off. It exaggerates."""
    form: Literal["auto", "live", "faithful"] = "auto"
    """`faithful` takes seconds a frame, so `run` never uses it. `auto` is that for stills in `process`."""
    max_scale: float = Field(MOST_DETAIL_SCALE, ge=1, le=16)
    """The most that detail is multiplied by, as it is where the picture is nearly flat."""


class Colour(Section):
    space: Literal["luma", "yxy"] = "luma"
    """`luma` scales chroma with the gain. `yxy` changes CIE Y and keeps x and y, and is much slower."""
    saturation: float = Field(1.0, ge=0, le=4)
    """For `luma`: 0 is grey."""
    white_balance: Fraction = 0.0
    """For `luma`: how much of a colour cast to take away."""
    palette: Literal["none", "black_hot", "inferno", "magma", "hot", "turbo", "viridis"] = "none"
    """False colour for the enhanced brightness, as on a thermal camera."""


class Sharpen(Section):
    method: Literal["none", "laplacian4", "laplacian8", "unsharp", "mask"] = "none"
    """`mask` convolves with your own."""
    amount: float = Field(1.0, ge=0, le=10)
    """1 is the plain kernel."""
    sigma: float = Field(1.0, ge=0.1, le=20)
    """For `unsharp`: the blur's width in pixels."""
    threshold: float = Field(0.0, ge=0, le=255)
    """For `unsharp`: detail below this many levels counts as noise."""
    mask: tuple[tuple[Annotated[float, Field(ge=-1e6, le=1e6)], ...], ...] = ((1.0,),)
    """For `mask`: rows of weights; both sides odd, at most 31."""

    @field_validator("mask")
    @classmethod
    def _odd_rectangle(cls, rows: tuple[tuple[float, ...], ...]) -> tuple[tuple[float, ...], ...]:
        widths = {len(row) for row in rows}
        if len(widths) != 1 or any(side % 2 == 0 or side > 31 for side in (len(rows), *widths)):
            raise ValueError("must be rows of equal length, with both sides odd and at most 31")
        return rows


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


class Noise(Section):
    limit: float = Field(0.0, ge=0, le=64)
    """Gain, contrast and sharpening are held back to keep noise under this many levels. 0 is no limit."""


class Smoothing(Section):
    seconds: float = Field(2.0, ge=0, le=600)
    """The time constant of curves, gains and thresholds. 0 treats every frame on its own."""
    dead_band: float = Field(3.0, ge=0, le=32)
    """Changes smaller than this many levels are not followed, so a still scene gets a still mapping."""
    cuts: bool = True
    """Start afresh when the whole scene changes at once."""


class Statistics(Section):
    stride: int | None = Field(None, ge=1, le=64)
    """Sample every nth pixel and row; 1 is exact. By default it is chosen from the frame size."""
    region: Box = (0.0, 0.0, 1.0, 1.0)
    """The part that is measured: left, top, right and bottom, in fractions of the frame."""
    ignore: tuple[Box, ...] = Field((), max_length=32)
    """Parts to leave out, such as clocks and logos."""
    bars: bool = True
    """Find black bars, leave them out and keep them black."""


class PictureSettings(Section):
    preset: PresetName = "auto"
    """The starting point for all that follows."""
    resize: Resize = Resize()
    denoise: Denoise = Denoise()
    flat_field: FlatField = FlatField()
    tone: Tone = Tone()
    contrast: Contrast = Contrast()
    detail: Detail = Detail()
    colour: Colour = Colour()
    sharpen: Sharpen = Sharpen()
    segment: Segment = Segment()
    clean: Clean = Clean()
    inspect: Inspect = Inspect()
    noise: Noise = Noise()
    smoothing: Smoothing = Smoothing()
    statistics: Statistics = Statistics()

    def with_detail_form(self, form: str) -> Self:
        return self.model_copy(update={"detail": self.detail.model_copy(update={"form": form})})

    @field_validator("inspect")
    @classmethod
    def _has_a_mask(cls, inspect: Inspect, info: ValidationInfo) -> Inspect:
        segment = info.data.get("segment")
        if segment and segment.method == "none" and (inspect.line or inspect.ranges):
            raise ValueError('there is no mask to inspect; use preset = "inspection", or set segment.method')
        return inspect

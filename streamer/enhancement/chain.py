"""The chain: every step of enhancement in its order, and the settings that they read."""

from typing import Literal, Self

from pydantic import ValidationInfo, field_validator

from streamer.enhancement.sample import Statistics
from streamer.enhancement.smoothing import Smoothing
from streamer.enhancement.step import Step
from streamer.enhancement.steps.area import AreaStep
from streamer.enhancement.steps.bars import BarsStep
from streamer.enhancement.steps.clean import CleanStep
from streamer.enhancement.steps.colour import ChromaticityStep, Colour, ColourStep
from streamer.enhancement.steps.contrast import Contrast, ContrastStep
from streamer.enhancement.steps.cuts import CutStep
from streamer.enhancement.steps.denoise.settings import Denoise
from streamer.enhancement.steps.denoise.step import DenoiseStep
from streamer.enhancement.steps.detail.settings import Detail
from streamer.enhancement.steps.detail.step import DetailStep
from streamer.enhancement.steps.flat_field import FlatField, FlatFieldStep
from streamer.enhancement.steps.inspect import InspectStep
from streamer.enhancement.steps.lamp import LampStep
from streamer.enhancement.steps.noise import Noise, NoiseStep
from streamer.enhancement.steps.output import OutputStep
from streamer.enhancement.steps.planes import PlanesStep
from streamer.enhancement.steps.resize import Resize, ResizeStep
from streamer.enhancement.steps.segment.settings import Segment
from streamer.enhancement.steps.segment.step import SegmentStep
from streamer.enhancement.steps.sharpen import Sharpen, SharpenStep
from streamer.enhancement.steps.statistics import StatisticsStep
from streamer.enhancement.steps.tone.settings import Tone
from streamer.enhancement.steps.tone.step import ToneStep
from streamer.inspection.settings import Clean, Inspect
from streamer.validation import Section

PresetName = Literal["auto", "none", "night", "backlight", "fog", "thermal", "inspection"]


# These see every frame, and may replace it.
PREPARING_STEPS: tuple[type[Step], ...] = (
    ResizeStep,
    PlanesStep,
    CutStep,
    LampStep,
    NoiseStep,
    AreaStep,
    DenoiseStep,
    FlatFieldStep,
    ChromaticityStep,
)
# These adapt slowly, so they plan only a few times a second, unless one needs `EVERY_FRAME`.
STEPS: tuple[type[Step], ...] = (
    StatisticsStep,
    ToneStep,
    ContrastStep,
    # Masks, measurements and colour come before the steps that exaggerate edges.
    SegmentStep,
    CleanStep,
    InspectStep,
    ColourStep,
    DetailStep,
    SharpenStep,
    OutputStep,
    BarsStep,
)


class PictureSettings(Section):
    """The settings that shape a stream's picture and mask. Their defaults are the preset `none`."""

    preset: PresetName = "auto"
    """Chooses the starting values of all picture settings. Any key that you set overrides it."""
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
        if segment and segment.method == "none" and (inspect.line or inspect.count or inspect.ranges):
            raise ValueError('there is no mask to inspect; use preset = "inspection", or set segment.method')
        return inspect

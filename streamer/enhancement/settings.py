"""The picture settings: a table for each step of enhancement."""

from typing import Literal, Self

from pydantic import ValidationInfo, field_validator

from streamer.enhancement.sample import Statistics
from streamer.enhancement.smoothing import Smoothing
from streamer.enhancement.step import Needs
from streamer.enhancement.steps.colour import Colour
from streamer.enhancement.steps.contrast import Contrast
from streamer.enhancement.steps.denoise.settings import Denoise
from streamer.enhancement.steps.detail.settings import Detail
from streamer.enhancement.steps.flat_field import FlatField
from streamer.enhancement.steps.noise import Noise
from streamer.enhancement.steps.resize import Resize
from streamer.enhancement.steps.segment.settings import Segment
from streamer.enhancement.steps.sharpen import Sharpen
from streamer.enhancement.steps.tone.settings import Tone
from streamer.enhancement.view.label import Label
from streamer.enhancement.view.settings import Geometry, Privacy
from streamer.inspection.settings import Clean, Inspect
from streamer.validation import Section

PresetName = Literal["auto", "none", "night", "backlight", "fog", "thermal", "inspection"]


class PictureSettings(Section):
    """The settings that shape a stream's picture and mask. Their defaults are the preset `none`."""

    preset: PresetName = "auto"
    """Chooses the starting values of all picture settings. Any key that you set overrides it."""
    recipe: str | None = None
    """Names the one of the stream's `recipes` that is in force at first."""
    privacy: Privacy = Privacy()
    geometry: Geometry = Geometry()
    label: Label = Label()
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

    @property
    def needs(self) -> Needs:
        """What the steps together ask of each frame."""
        picture = self.tone.needs | self.contrast.needs | self.detail.needs | self.colour.needs
        return picture | self.denoise.needs | self.sharpen.needs | self.segment.needs

    @property
    def seeing(self) -> tuple[int, int]:
        """Hashes of the settings that make the view, and of those that decide what an object in it is."""
        levels = self.denoise, self.flat_field, self.tone.measured, self.contrast
        objects = self.privacy, self.segment, self.clean, self.inspect.region, self.inspect.mask
        return hash((self.geometry, self.resize)), hash((levels, objects))

    @property
    def judging(self) -> str:
        """The settings that bear on a verdict, as JSON. Files are left out; they count by what they hold."""
        tables = {"privacy", "geometry", "resize", "denoise", "flat_field", "tone", "contrast"}
        return self.model_copy(update={"tone": self.tone.measured}).model_dump_json(
            include=tables | {"segment", "clean", "inspect"},
            exclude={"inspect": {"calibration_file", "taught_file"}},
            exclude_defaults=True,
        )

    def with_detail_form(self, form: str) -> Self:
        return self.model_copy(update={"detail": self.detail.model_copy(update={"form": form})})

    @field_validator("inspect")
    @classmethod
    def _has_a_mask(cls, inspect: Inspect, info: ValidationInfo) -> Inspect:
        segment = info.data.get("segment")
        if segment and segment.method == "none" and inspect.asks_for_verdicts:
            raise ValueError('there is no mask to inspect; use preset = "inspection", or set segment.method')
        return inspect

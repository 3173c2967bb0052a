"""What every step of enhancement is, and what is handed from one step to the next.

A step has two halves. Its `plan` sees the frames of a stream in order, and may remember and smooth. What it
returns is a `StepPlan`, whose `render` is a pure function that any worker can run.
"""

import enum
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeAlias

from msgspec import Struct

from streamer.enhancement.levels import Curves, Levels
from streamer.enhancement.sample import Sample
from streamer.enhancement.smoothing import Smoother
from streamer.inspection.area import Area
from streamer.inspection.calibration import Calibration
from streamer.inspection.cleaning import Objects
from streamer.inspection.measuring import Detections
from streamer.kernels.jit import Array
from streamer.media.convert import convert_to, with_luma
from streamer.media.frame import Format, Frame

if TYPE_CHECKING:
    from streamer.enhancement.chain import PictureSettings
    from streamer.enhancement.steps.tone.step import Toned

_NO_CURVES = Curves()

Progress: TypeAlias = Callable[[float], None]
"""A function that is told what share of the work is done, from 0 to 1."""


def ignore_progress(share: float) -> None:
    pass


class Needs(enum.Flag):
    """What a step asks of the frame that it is given."""

    NOTHING = 0
    LUMA = enum.auto()  # RGB must become YUV. If no step asks, it comes out exactly as it went in
    FULL_RANGE = enum.auto()  # HDR must be tone-mapped, and deep pixels stretched over the range in use
    EVERY_FRAME = enum.auto()  # it reads the pixels of every frame, so no work may be skipped or put off
    REPEATS = enum.auto()  # even so, a very fast camera's frames may share a plan while nothing changes


@dataclass(frozen=True)
class Options:
    """The choices that are the caller's, and no settings."""

    keep_depth: bool = False
    exact: bool = False  # measure every pixel, as a single still can afford to
    flat_field_gains: Array | None = None
    calibration: Calibration | None = None


@dataclass(frozen=True)
class Amplification:
    """What the tone step does to noise."""

    gain: float  # on average
    range_gain: float  # of stretching deep pixels over the range in use
    slopes: Array  # of the light and veil maps alone, at each of `KNOTS`
    infrared: bool  # such cameras are always noisy, and at scales too coarse to tell from texture


@dataclass
class Feedback:
    """What later steps found in the last frame, for the earlier steps to use on this one."""

    gain: float = 1.0
    bars: tuple[int, int] = (0, 0)
    amplification: Amplification | None = None
    is_clear: bool = False  # there is no fog to take away, and none seems to be coming


@dataclass
class Context:
    """One frame on its way through planning. Each step reads what those before it have filled in."""

    source: Frame
    frame: Frame  # what will be rendered; a step may replace it
    smoother: Smoother
    needs: Needs  # of all steps together
    feedback: Feedback
    forecast: Callable[["Context"], Amplification]  # for a first frame, which has no feedback
    measurements: dict[str, Any]
    area: Area | None = None  # what is inspected, if that is not the whole frame
    blind_reason: str | None = None  # why this frame cannot be inspected
    is_black: bool = False  # the belt is, so that it would look the same with no light
    cells: Array = field(init=False)  # the means of a coarse grid's counted cells, unless it is damaged
    cut: bool = False
    rough_level: float = 0.0  # it rises and falls with the frame's mean level
    windowed: bool = False  # whether only the range in use spans black to white
    noise: float = 0.0  # before denoising, as a share of the frame's span
    noise_left: float = 1.0  # the share of it that denoising leaves
    flatness: float = 0.0  # from 0 to 1: how far a codec has flattened the noise into steps
    code: float = 0.0  # the step between two of the source's codes, as a share of video's span
    least_gain: float = 1.0  # by which evening out the light has dimmed white, where it dims most
    bars: tuple[int, int] = (0, 0)  # rows at the top and bottom, and columns at the sides
    sample: Sample = field(init=False)
    toned: "Toned" = field(init=False)
    curves: Curves = _NO_CURVES
    toned_noise: float = 0.0  # in levels, as the tone step leaves it
    toned_headroom: float = math.inf  # how many times that may grow, within `noise.limit`
    later_gain: float = 1.0  # how much the steps since then have amplified it
    output: Format = field(init=False)

    @property
    def headroom(self) -> float:
        """How many times the next step may amplify the noise."""
        return self.toned_headroom / self.later_gain


@dataclass
class Canvas:
    """One frame on its way through rendering. Steps replace its arrays, and never write into them."""

    source: Frame
    output: Format
    progress: Progress  # only a step that takes seconds calls it
    measurements: dict[str, Any]
    levels: Levels  # the brightness so far
    frame: Frame  # its chroma is the colour so far
    # Where the picture must end up. A step that writes its result there saves a copy.
    spare_luma: Array | None = None
    spare_chroma: tuple[Array | None, ...] = (None, None)
    classes: Array | None = None  # the mask before it is cleaned
    marked: int | None = None  # how many pixels of `classes` are not 0, if that is known
    mask: Array | None = None
    objects: Objects | None = None
    detections: Detections | None = None

    def picture(self, format: Format) -> Frame:
        """The brightness and colour so far, put together in `format`."""
        frame, own = self.frame, self.frame.format
        if own.matrix == "rgb":
            return convert_to(frame, format)
        if own.matrix == "yxy":
            return convert_to(with_luma(frame, self.levels.coded_for(own), own), format)
        chroma = (frame if own == format or format.is_grey else convert_to(frame, format)).planes[1:]
        return Frame(format, (self.levels.coded_for(format), *chroma))


class StepPlan(Struct, frozen=True, array_like=True, tag=True):
    """All that one step needs to render one frame. It travels to a worker, so it is small."""

    takes_spare_luma: ClassVar[bool] = False  # only the last plan that does is offered it

    def render(self, canvas: Canvas) -> None:
        raise NotImplementedError

    def after(self, earlier: Self, share: float) -> Self:
        """The plan that lies `share` of the way from an `earlier` one to this one. By default, this one."""
        return self

    def at_rest(self, source: Format) -> Self:
        """A plan that changes nothing, for `after` to start from when the step has had no plan."""
        return self


class Step(ABC):
    """The ordered half of a step. There is one for each stream."""

    def __init__(self, settings: "PictureSettings", options: Options) -> None:
        self.settings, self.options = settings, options
        self.reset(cut=False)

    @property
    def is_on(self) -> bool:
        """Whether its settings give it anything to do. If not, it is left out of the chain."""
        return True

    @property
    def needs(self) -> Needs:
        return Needs.NOTHING

    def reset(self, cut: bool) -> None:  # noqa: B027  (many steps remember nothing)
        """Forget earlier frames, because of a `cut` or else because the format or the settings are new."""

    def retune(self, settings: "PictureSettings") -> None:
        """Use other settings from the next frame on."""
        self.settings = settings
        self.reset(cut=False)

    @abstractmethod
    def plan(self, context: Context) -> StepPlan | None:
        """What is to be rendered for this frame, or None if there is nothing."""

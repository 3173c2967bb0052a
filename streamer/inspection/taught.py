"""What good parts are like, and the file that holds it."""

import base64
import math
import zlib
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

import numpy as np
import tomli_w
from pydantic import Field

from streamer.errors import SettingsError
from streamer.inspection.settings import Accept, Inspect, Range
from streamer.kernels.jit import Array
from streamer.toml_file import read_toml
from streamer.validation import Section, validated

TAUGHT_VERSION = 1
SIDE, COARSE = 128, 32  # cells along the square on which a part is laid; and along the maps of variation
SPOTS = ("dark", "light", "yellow", "blue", "green", "red")  # less and more of luma, and of each chroma
SPOT_SIZES = (1.0, 2.5, 6.0)  # σ, in cells

_SHAPES = (
    (SIDE, SIDE),
    (SIDE, SIDE),
    (3, SIDE, SIDE),
    (len(SPOT_SIZES), 3, COARSE, COARSE),
    *[(COARSE, COARSE)] * 2,
)
_STEPS = 1 / 32, 1 / 128, 1 / 4, 1 / 64, 2**-14, 2**-14  # in which each map is stored
_LINE = 100  # letters of the maps in each line of the file

_Positive = Annotated[float, Field(gt=0)]


class Maps(NamedTuple):
    distances: Array  # from the usual outline, in cells, and below 0 within it
    play: Array  # by how much good parts differ in that
    pattern: Array  # the usual luma and chroma, less the part's own colour
    variation: Array  # by how much they differ in that, for each size of spot
    bulk: Array  # the share of a wide neighbourhood that they cover
    bulk_play: Array


@dataclass(frozen=True)
class Template:
    """The usual part. It travels with each frame, so its maps are packed."""

    reach: float  # from its middle to the square's sides, over the root of its area
    packed: bytes

    @classmethod
    def of(cls, reach: float, maps: Maps) -> "Template":
        whole = np.concatenate([np.ravel(each / step) for each, step in zip(maps, _STEPS, strict=True)])
        codes = np.rint(whole).clip(-(2**15), 2**15 - 1).astype("<i2")
        return cls(reach, zlib.compress(np.diff(codes, prepend=codes.dtype.type(0)).astype("<i2").tobytes()))

    @property
    def maps(self) -> Maps:
        return _unpacked(self.packed)


@lru_cache(maxsize=16)
def _unpacked(packed: bytes) -> Maps:
    ends = np.cumsum([math.prod(shape) for shape in _SHAPES])
    steps = np.frombuffer(zlib.decompressobj().decompress(packed, 2 * ends[-1]), "<i2", ends[-1])
    parts = zip(np.split(np.cumsum(steps, dtype=np.int16), ends[:-1]), _SHAPES, _STEPS, strict=True)
    return Maps(*(codes.reshape(shape) * np.float32(step) for codes, shape, step in parts))


@dataclass(frozen=True)
class Taught:
    unit: str
    ranges: dict[str, tuple[float, float]]
    colour: tuple[tuple[float, float], ...]  # the ranges of the median luma and chroma
    outline: float  # the limits of what `compared` gives
    lack: float
    spots: tuple[float, ...]
    template: Template

    def misfit(self, settings: Inspect) -> str | None:
        if (unit := settings.unit) != self.unit:
            return f"the parts were taught in {self.unit}, but are now measured in {unit}; teach them again"
        return None


class _File(Section):
    version: Literal[1]
    unit: Literal["px", "mm"]
    accept: Accept
    colour: tuple[Range, Range, Range]
    outline: _Positive
    lack: _Positive
    spots: Annotated[
        tuple[_Positive, ...],
        Field(min_length=len(SPOTS) * len(SPOT_SIZES), max_length=len(SPOTS) * len(SPOT_SIZES)),
    ]
    reach: _Positive
    maps: str = Field(repr=False)


def taught_text(taught: Taught, note: str) -> str:
    letters = base64.b64encode(taught.template.packed).decode()
    values = {
        "version": TAUGHT_VERSION,
        **{key: getattr(taught, key) for key in ("unit", "colour", "outline", "lack", "spots")},
        "reach": taught.template.reach,
        "maps": "\n".join(letters[start : start + _LINE] for start in range(0, len(letters), _LINE)),
        "accept": taught.ranges,
    }
    return f"# {note}\n" + tomli_w.dumps(values, multiline_strings=True)


def read_taught(settings: Inspect) -> Taught | None:
    """What `inspect.taught_file` holds, if it is set. Raises `SettingsError`."""
    if settings.taught_file is None:
        return None
    try:
        values = read_toml(Path(settings.taught_file))
    except SettingsError as error:
        raise SettingsError(f"inspect.taught_file: {error}") from None
    place = f"inspect.taught_file: {settings.taught_file} is not what `streamer teach -o` writes"
    try:
        if (version := values.get("version", TAUGHT_VERSION)) != TAUGHT_VERSION:
            raise SettingsError(f"it is of version {version}, and this release knows {TAUGHT_VERSION}")
        file = validated(_File, values)
    except SettingsError as error:
        raise SettingsError(f"{place}: {error}") from None
    try:
        template = Template(file.reach, base64.b64decode(file.maps))
        zlib.decompressobj().decompress(template.packed, 1 << 20)  # to its end, where the checksum is
        maps = template.maps
        if min(each.min() for each in (maps.play, maps.variation, maps.bulk_play)) <= 0:
            raise ValueError("no part varies so little")
    except (ValueError, zlib.error):
        raise SettingsError(f"{place}: its maps are damaged") from None
    ranges = file.accept.model_dump(exclude_none=True)
    return Taught(file.unit, ranges, file.colour, file.outline, file.lack, file.spots, template)

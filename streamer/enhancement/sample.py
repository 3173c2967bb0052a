"""The few pixels of a frame on which a plan is made."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from pydantic import Field

from streamer.enhancement.levels import code_levels
from streamer.inspection.area import Area
from streamer.kernels.cells import cell_means
from streamer.kernels.histogram import EVERYWHERE, histogram, subsample
from streamer.kernels.jit import Array
from streamer.media.convert import brightness, resample
from streamer.media.frame import Format, Frame
from streamer.validation import Box, Section

_ENOUGH_PIXELS = 75_000  # over a thousand for each of 64 tiles
_THUMBNAIL = (18, 32)  # rows and columns of cells
_WHOLE_CELL = 0.99  # a cell is kept if about this much of it is counted


class Statistics(Section):
    stride: int | None = Field(None, ge=1, le=64)
    """Measures only every nth pixel and row, so 1 is exact. By default it is chosen from the frame's size."""
    region: Box = (0.0, 0.0, 1.0, 1.0)
    """Measures only this box, which is [left, top, right, bottom] in fractions of the frame."""
    ignore: tuple[Box, ...] = Field((), max_length=32)
    """Lists boxes that are not measured, such as clocks and logos."""
    bars: bool = True
    """Finds black bars, leaves them out of the measurements, and keeps them black. A fisheye's surround and
    black privacy boxes then have no say in the exposure either.
    """


@dataclass(frozen=True)
class Sample:
    """Every `stride`th pixel and row of a frame's luma."""

    format: Format  # of the whole frame
    stride: int
    luma: Array
    counted: Array  # 0 where the statistics must not look
    thumbnail: Array  # the means of those cells of a coarse grid that are counted, in 0…1
    bars: tuple[int, int]  # rows at the top and bottom, and columns at the sides
    skips_masks: bool  # whether other black that is no shadow is to be left out too

    @cached_property
    def counts(self) -> Array:
        """How many of the counted pixels have each code."""
        return histogram(self.luma, self.counted, self.format.top)

    @property
    def level(self) -> float:
        """The mean, from 0 to 255."""
        return float(255 * (self.counts * code_levels(self.format)).sum() / self.counts.sum())


def take_sample(
    frame: Frame,
    settings: Statistics,
    bars: tuple[int, int],
    skips_masks: bool,
    area: Area | None,
    exact: bool,
) -> Sample:
    """Sample a frame. `exact` takes every pixel, unless the settings give a stride."""
    format = frame.format
    stride = _stride(frame.luma, settings, exact)
    luma = subsample(brightness(frame), stride)
    counted, cells = _counted(format.shape, stride, settings, bars, area)
    thumbnail = _cell_means(luma, cells.shape)[cells]
    return Sample(format, stride, luma, counted, (thumbnail - format.black) / format.span, bars, skips_masks)


def counted_cells(frame: Frame, settings: Statistics, bars: tuple[int, int], area: Area | None) -> Array:
    """The means of those cells of a coarse grid that are counted, in codes. It is quicker than a sample."""
    plane = brightness(frame)
    counted, cells = _counted(plane.shape, _stride(plane, settings, exact=False), settings, bars, area)
    means = cell_means(plane, cells.shape)
    return means.reshape(-1) if counted is EVERYWHERE else means[cells]


def _stride(plane: Array, settings: Statistics, exact: bool) -> int:
    return settings.stride or (1 if exact else max(math.isqrt(plane.size // _ENOUGH_PIXELS), 1))


def _cell_means(plane: Array, grid: tuple[int, ...]) -> Array:
    # Cells of whole pixels are several times quicker to average, so an odd margin is left out.
    height, width = (side - side % cells for side, cells in zip(plane.shape, grid, strict=True))
    return resample(plane[:height, :width].astype(np.float32), grid, "area")


@lru_cache(maxsize=8)
def _counted(
    shape: tuple[int, int], stride: int, settings: Statistics, bars: tuple[int, int], area: Area | None
) -> tuple[Array, Array]:
    rows, columns = np.arange(0, shape[0], stride), np.arange(0, shape[1], stride)

    def within(left: float, top: float, right: float, bottom: float) -> Array:
        down, across = (rows + 0.5) / shape[0], (columns + 0.5) / shape[1]
        return np.outer((top <= down) & (down < bottom), (left <= across) & (across < right))

    top, left = bars[0] / shape[0], bars[1] / shape[1]
    counted = within(*settings.region) & within(left, top, 1 - left, 1 - top)
    for box in settings.ignore:
        counted &= ~within(*box)
    if area:
        inside = area.at(shape).inside[::stride, ::stride] > 0
        counted = inside & counted if (inside & counted).any() else inside
    grid = min(_THUMBNAIL[0], len(rows)), min(_THUMBNAIL[1], len(columns))
    if counted.all() or not counted.any():
        return EVERYWHERE, np.ones(grid, bool)
    shares = _cell_means(counted, grid)
    return counted.astype(np.uint8), shares >= _WHOLE_CELL * shares.max()

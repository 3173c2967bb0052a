"""What a camera usually sees, cell by cell, and how a frame departs from it.

Most cells must agree on a fault, so neither a burnt-in clock nor a passer-by has a say.
"""

from dataclasses import dataclass, fields

import cv2
import numpy as np

from streamer.kernels.jit import Array

ROWS, COLUMNS, CELL = 9, 16, 30  # the last in pixels; every camera is judged at this size
_THINNED = 3  # pixels to each sample of a blurred map
_MEMORY = 10  # looks. Dusk and fog come more slowly than this, and a hand more quickly
_LOOKS_TO_KNOW = 4
_FAINTEST, _CLEAR = 0.15, 0.8  # levels of texture: any at all, and enough to outlast noise and a codec
_ALIKE = 0.5  # the correlation from which a cell shows the same thing
_FEWEST_CELLS = 20  # by which a view is known
_LETTERING = 0.2  # of the cells: a clock and a name take fewer
_PLAINEST = 0.25  # of the cells, whose fine detail is taken for noise
_LOST, _COVERED = 0.3, 0.45  # of a cell's texture; and the share of the cells that are left with less
_BLURRED = 0.62  # of the usual sharpness
_SWAY = 4  # thinned samples, or 2.5% of the width, by which wind or a knock may shift the picture
_STILL_THERE = 0.3  # the share of the cells under which this is another view


@dataclass(frozen=True)
class Look:
    """The first two have a value for each cell, and the others are thinned pictures."""

    texture: Array
    sharpness: Array  # fine texture over coarse
    edges: Array  # where they are, and not which side is lighter, since infrared reverses that
    shapes: Array  # so coarse that they outlast a blur

    @property
    def is_blank(self) -> bool:
        return bool((self.texture > _FAINTEST).mean() < _LETTERING)


def look_at(levels: Array) -> Look:
    """`levels` are float32 in 0…255, with `CELL` pixels for each row and column."""
    fine, middle = (cv2.GaussianBlur(levels, (0, 0), sigma) for sigma in (1, 2))
    thinned = np.ascontiguousarray(middle[1::_THINNED, 1::_THINNED])
    coarse = cv2.GaussianBlur(thinned, (0, 0), 1.5)
    texture = cells_of(thinned - coarse).std(axis=1)
    detail = cells_of(fine - middle).var(axis=1)
    edges = cv2.magnitude(*(cv2.Sobel(thinned, cv2.CV_32F, *order) for order in ((1, 0), (0, 1))))
    return Look(
        texture,
        np.sqrt((detail - np.quantile(detail, _PLAINEST)).clip(0)) / (texture + _FAINTEST),
        np.sqrt(edges),  # or a clock's would outweigh all others
        coarse,
    )


def cells_of(plane: Array) -> Array:
    return (
        plane.reshape(ROWS, -1, COLUMNS, plane.shape[1] // COLUMNS).swapaxes(1, 2).reshape(ROWS * COLUMNS, -1)
    )


def _standardized(rows: Array) -> Array:
    centred = rows - rows.mean(axis=1, keepdims=True)
    return np.asarray(centred / (np.linalg.norm(centred, axis=1, keepdims=True) + 1e-3))


def _are_alike(usual: Array, now: Array) -> Array:
    return np.asarray((_standardized(cells_of(usual)) * _standardized(cells_of(now))).sum(axis=1) > _ALIKE)


class UsualView:
    def __init__(self) -> None:
        self._usual: Look | None = None
        self._steadiness = np.zeros(ROWS * COLUMNS)  # how often each cell has been as usual
        self._looks, self._has_been_known = 0, False

    def learn(self, look: Look) -> None:
        usual, self._looks = self._usual or look, self._looks + 1
        share = 1 / min(self._looks, _MEMORY)
        self._steadiness += share * (_are_alike(usual.edges, look.edges) - self._steadiness)
        pairs = ((getattr(usual, each.name), getattr(look, each.name)) for each in fields(Look))
        self._usual = Look(*(old + share * (new - old) for old, new in pairs))
        self._has_been_known |= self._landmarks() is not None

    def _landmarks(self) -> Array | None:
        """The cells that always show the same. A camera that moves has too few, and so has a plain belt."""
        if self._usual is None or self._looks < _LOOKS_TO_KNOW:
            return None
        cells = (self._steadiness > 0.8) & (self._usual.texture > _CLEAR)
        return cells if np.count_nonzero(cells) >= _FEWEST_CELLS else None

    def fault_in(self, look: Look) -> str | None:
        if self._usual is None or (cells := self._landmarks()) is None:
            # A view that was known and has faded is the night's doing.
            return "blinded" if look.is_blank and not self._has_been_known else None
        usual = self._usual
        kept_shape = _are_alike(usual.shapes, look.shapes)
        sharpness = np.median((look.sharpness / usual.sharpness.clip(1e-3))[cells])
        if kept_shape[cells].mean() > 0.5 and sharpness < _BLURRED:
            return "defocused"
        # A cover leaves nothing where something was. A camera that is turned away has new things to show.
        had_any, has_any = usual.texture > 2 * _FAINTEST, look.texture > 2 * _FAINTEST
        is_lost = ~kept_shape & ((look.texture < _LOST * usual.texture) | ~has_any)
        is_new = ~kept_shape & (look.texture > _CLEAR)
        if is_lost[had_any].mean() > _COVERED and is_new.mean() < _LETTERING:
            return "blinded"
        fits = cv2.matchTemplate(look.edges, usual.edges[_SWAY:-_SWAY, _SWAY:-_SWAY], cv2.TM_CCOEFF)
        edges = np.roll(look.edges, np.subtract(_SWAY, np.unravel_index(fits.argmax(), fits.shape)), (0, 1))
        return "moved" if _are_alike(usual.edges, edges)[cells].mean() < _STILL_THERE else None

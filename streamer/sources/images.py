"""Still images: one, a folder of them, or those that match a glob."""

import contextlib
import glob
import itertools
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from pathlib import Path

import cv2
import numpy as np
from msgspec.structs import replace

from streamer.environment import MAX_PIXELS
from streamer.errors import SourceError, cause_of
from streamer.kernels.jit import Array
from streamer.logs import warn_once
from streamer.media.arrays import frame_from_image
from streamer.media.frame import Frame
from streamer.sources.source import Source, SourceInfo, check_size

IMAGE_ENDINGS = frozenset(
    {".png", ".jpg", ".jpeg", ".jfif", ".tif", ".tiff", ".bmp", ".webp", ".pgm", ".ppm", ".avif"}
)


_Extent = tuple[float, float]
_PLAIN_TYPES = np.uint8, np.uint16
_TIFF_STARTS = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"
_JPEG_START, _JPEG_END = b"\xff\xd8", b"\xff\xd9"


def is_image(path: Path) -> bool:
    return path.suffix.lower() in IMAGE_ENDINGS


def is_collection(source: str) -> bool:
    """Whether it is a folder or a glob. A file's own name is always taken literally."""
    # Unlike Path's, these never raise for a path that we may not look at.
    return os.path.isdir(source) or (not os.path.exists(source) and bool(re.search(r"[*?\[]", source)))


def files_in(source: str) -> list[Path]:
    """The visible files of a folder or a glob, in natural order: `frame2` before `frame10`."""
    try:
        paths = list(Path(source).iterdir() if Path(source).is_dir() else map(Path, glob.glob(source)))
    except OSError as error:
        raise SourceError(f"cannot open {source}: {cause_of(error)}") from None
    return sorted((path for path in paths if path.is_file() and not path.name.startswith(".")), key=_natural)


def _natural(path: Path) -> tuple[list[int | str], str]:
    parts = re.split(r"([0-9]+)", str(path).casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], str(path)


def read_images(path: Path, extent: Callable[[], _Extent] | None = None) -> Iterator[Frame]:
    """Every page or frame of the file. Of a JPEG that is cut short, what there is, marked as damaged.

    `extent` gives the values that span black to white, for pixels that are neither bytes nor 16-bit words.
    """
    extent = extent or cache(lambda: _extent_of([path]))
    for image, damaged in _arrays(path):
        yield replace(_frame(image, str(path), extent), damaged=damaged)


def decode_images(data: bytes, name: str) -> list[Frame]:
    """Every image in a file's bytes, at its own depth and upright. Transparency is left out."""
    images = _decoded(data, name)
    return [_frame(image, name, lambda: _extent(images)) for image in images]


def _is_tiff(path: Path) -> bool:
    with contextlib.suppress(OSError), path.open("rb") as file:
        return file.read(4) in _TIFF_STARTS
    return False


def _arrays(path: Path) -> Iterator[tuple[Array, bool]]:
    if path.is_file() and _is_tiff(path):
        from streamer.sources import tiff  # only these need its library

        yield from ((page, False) for page in tiff.read_pages(path))
        return
    try:
        data = path.read_bytes()
    except OSError as error:
        raise SourceError(f"cannot open {path}: {cause_of(error)}") from None
    try:
        images, damaged = _decoded(data, str(path)), False
    except SourceError:
        if not data.startswith(_JPEG_START):
            raise
        images, damaged = _decoded(data + _JPEG_END, str(path)), True
    yield from ((image, damaged) for image in images)


def _decoded(data: bytes, name: str) -> Sequence[Array]:
    try:
        flags = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR
        images = cv2.imdecodemulti(np.frombuffer(data, np.uint8), flags)[1] if data else ()
    except cv2.error as error:
        too_large = "CV_IO_MAX_IMAGE" in str(error)
        reason = f"it is over the limit of {MAX_PIXELS:,} pixels" if too_large else "it cannot be decoded"
        raise SourceError(f"cannot open {name}: {reason}") from None
    if not images:
        raise SourceError(f"cannot open {name}: it is not an image that can be decoded")
    check_size(images[0].shape[1], images[0].shape[0], name)
    return images


def _frame(image: Array, name: str, extent: Callable[[], _Extent]) -> Frame:
    if image.dtype in _PLAIN_TYPES:
        return frame_from_image(image)
    warn_once(f"{name}: its {image.dtype} values are scaled to 16 bits")
    low, high = extent()
    levels = (np.nan_to_num(image.astype(np.float64), nan=low) - low) / (high - low or 1)
    return frame_from_image(np.asarray(np.rint(levels.clip(0, 1) * 65535), np.uint16))


def _extent(images: Iterable[Array]) -> _Extent:
    """The values of black and white. Those from 0 to 1 keep their meaning; others fill the range."""
    low, high = math.inf, -math.inf
    for image in images:
        if image.dtype not in _PLAIN_TYPES and (finite := image[np.isfinite(image)]).size:
            low, high = min(low, float(finite.min())), max(high, float(finite.max()))
    return (0.0, 1.0) if low >= 0 and high <= 1 else (low, high)


def _extent_of(paths: Sequence[Path]) -> _Extent:
    """One scale for all pages of all files, so that what grows warmer grows brighter."""

    def images() -> Iterator[Array]:
        for path in paths:
            with contextlib.suppress(SourceError):  # it is reported when its turn comes
                yield from (image for image, _ in _arrays(path))

    return _extent(images())


class Images(Source):
    def __init__(self, paths: Sequence[Path], rate: float) -> None:
        self._paths, self._rate, count = paths, rate, len(paths)
        self._extent = cache(lambda: _extent_of(paths))
        self._alone: list[Frame] = []
        if count == 1 and paths[0].is_file() and _is_tiff(paths[0]):
            from streamer.sources import tiff

            count = tiff.count_pages(paths[0])
        elif count == 1:
            self._alone = list(read_images(paths[0]))
            count = len(self._alone)
        self.info = SourceInfo(paths[0].suffix[1:].lower(), rate, count, still=count == 1)

    def frames(self) -> Iterator[tuple[Frame, float]]:
        problems, numbers = [], itertools.count()
        for path in self._paths:
            try:
                for frame in self._alone or read_images(path, self._extent):
                    problems += [f"{path} is damaged or cut short"] * frame.damaged
                    yield frame, next(numbers) / self._rate
            except SourceError as error:
                problems.append(str(error))
        if problems:
            raise SourceError(problems[0] + (f" (and {len(problems) - 1} more)" if len(problems) > 1 else ""))

"""Still images: one, a folder of them, or those that match a glob."""

import contextlib
import glob
import io
import itertools
import os
import re
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import BinaryIO

from streamer.errors import SourceError, cause_of
from streamer.media.frame import Frame
from streamer.sources.source import Source, SourceInfo
from streamer.sources.stills.common import read_rasters
from streamer.sources.stills.raster import Extent, Raster, extent_of, frame_of

IMAGE_ENDINGS = frozenset(
    {".png", ".jpg", ".jpeg", ".jfif", ".tif", ".tiff", ".bmp", ".webp", ".pgm", ".ppm", ".avif"}
)
_TIFF_STARTS = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"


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


def read_images(path: Path, extent: Callable[[], Extent] | None = None) -> Iterator[Frame]:
    """Every page or frame of the file.

    `extent` gives the values that span black to white, for pixels that are neither bytes nor 16-bit words.
    """
    extent = extent or cache(lambda: _extent_of([path]))
    with _opened(path) as file:
        yield from (frame_of(raster, str(path), extent) for raster in _rasters(file, str(path)))


def decode_image(data: bytes, name: str) -> Frame:
    """The first image in a file's bytes."""
    raster = next(_rasters(io.BytesIO(data), name))
    return frame_of(raster, name, lambda: extent_of([raster]))


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    try:
        with path.open("rb") as file:
            yield file if file.seekable() else io.BytesIO(file.read())
    except OSError as error:
        raise SourceError(f"cannot open {path}: {cause_of(error)}") from None


def _is_tiff(file: BinaryIO) -> bool:
    start = file.read(4)
    file.seek(0)
    return start in _TIFF_STARTS


def _rasters(file: BinaryIO, name: str) -> Iterator[Raster]:
    if not _is_tiff(file):
        return iter(read_rasters(file.read(), name))
    from streamer.sources.stills import tiff  # only these need its libraries

    return tiff.read_pages(file, name)


def _extent_of(paths: Sequence[Path]) -> Extent:
    def rasters() -> Iterator[Raster]:
        for path in paths:
            with contextlib.suppress(SourceError), _opened(path) as file:  # it is reported in its turn
                yield from _rasters(file, str(path))

    return extent_of(rasters())


class Images(Source):
    def __init__(self, paths: Sequence[Path], rate: float) -> None:
        self._paths, self._rate, count = paths, rate, len(paths)
        self._extent = cache(lambda: _extent_of(paths))
        self._alone: list[Frame] = []
        if count == 1:
            count = self._count_pages(paths[0])
        self.info = SourceInfo(paths[0].suffix[1:].lower(), rate, count, still=count == 1)

    def _count_pages(self, path: Path) -> int:
        with _opened(path) as file:
            if _is_tiff(file):
                from streamer.sources.stills import tiff

                return tiff.count_pages(file, str(path))
            rasters = read_rasters(file.read(), str(path))  # these can be counted only by decoding them
        self._alone = [frame_of(raster, str(path), lambda: extent_of(rasters)) for raster in rasters]
        return len(rasters)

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

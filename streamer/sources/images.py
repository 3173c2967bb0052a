"""Still images: one, a folder of them, or those that match a glob."""

import glob
import itertools
import logging
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import cv2
import numpy as np

from streamer.environment import MAX_PIXELS
from streamer.errors import SourceError, cause_of
from streamer.kernels.jit import Array
from streamer.media.arrays import frame_from_image
from streamer.media.frame import Frame
from streamer.sources.source import Source, SourceInfo, check_size

IMAGE_ENDINGS = frozenset(
    {".png", ".jpg", ".jpeg", ".jfif", ".tif", ".tiff", ".bmp", ".webp", ".pgm", ".ppm", ".avif"}
)


log = logging.getLogger(__name__)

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


def read_images(path: Path) -> list[Frame]:
    """Every page or frame of the file. Of a JPEG that is cut short, what there is, marked as damaged."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise SourceError(f"cannot open {path}: {cause_of(error)}") from None
    try:
        return decode_images(data, str(path))
    except SourceError:
        if not data.startswith(_JPEG_START):
            raise
        return [replace(decode_images(data + _JPEG_END, str(path))[0], damaged=True)]


def decode_images(data: bytes, name: str) -> list[Frame]:
    """Every image in a file's bytes, at its own depth and upright. Transparency is left out."""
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
    return [
        frame_from_image(each if each.dtype in (np.uint8, np.uint16) else _as_16_bits(each, name))
        for each in images
    ]


def _as_16_bits(image: Array, name: str) -> Array:
    """Floats in 0…1 keep their meaning. Other numbers, such as temperatures, are spread over the range."""
    finite = image[np.isfinite(image)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
    if image.dtype.kind == "f" and low >= 0 and high <= 1:
        low, high = 0.0, 1.0
    _warn_once(name, f"its {image.dtype} values are scaled to 16 bits")
    levels = (np.nan_to_num(image.astype(np.float64), nan=low) - low) / (high - low or 1)
    return np.asarray(np.rint(levels.clip(0, 1) * 65535), np.uint16)


@lru_cache(maxsize=1024)
def _warn_once(name: str, what: str) -> None:
    log.warning("%s: %s", name, what)


class Images(Source):
    def __init__(self, paths: Sequence[Path], rate: float) -> None:
        self._paths, self._rate = paths, rate
        self._alone = read_images(paths[0]) if len(paths) == 1 else []
        count = len(self._alone or paths)
        self.info = SourceInfo(paths[0].suffix[1:].lower(), rate, count, still=count == 1)

    def frames(self) -> Iterator[tuple[Frame, float]]:
        problems, numbers = [], itertools.count()
        for path in self._paths:
            try:
                frames = self._alone or read_images(path)
            except SourceError as error:
                problems.append(str(error))
                continue
            problems += [f"{path} is damaged or cut short" for frame in frames if frame.damaged]
            yield from ((frame, next(numbers) / self._rate) for frame in frames)
        if problems:
            raise SourceError(problems[0] + (f" (and {len(problems) - 1} more)" if len(problems) > 1 else ""))

"""Still images: one, a folder of them, or those that match a glob."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import cv2
import numpy as np

from streamer.errors import SourceError
from streamer.kernels.jit import Array
from streamer.pictures.arrays import frame_from_image
from streamer.pictures.frame import Frame
from streamer.sources.source import MOST_PIXELS, Facts, Source, check_size

IMAGE_ENDINGS = frozenset(
    {".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".webp", ".pgm", ".ppm", ".avif"}
)


def is_image(path: Path) -> bool:
    return path.suffix.lower() in IMAGE_ENDINGS


def is_collection(source: str) -> bool:
    """Whether it is a folder or a glob. A file's own name is always taken literally."""
    # Unlike Path's, these never raise for a path that we may not look at.
    return os.path.isdir(source) or (not os.path.exists(source) and bool(re.search(r"[*?\[]", source)))


def files_in(source: str) -> list[Path]:
    """The visible files of a folder or a glob, in natural order: `frame2` before `frame10`."""
    try:
        paths = list(Path(source).iterdir() if Path(source).is_dir() else map(Path, glob.glob(source)))  # noqa: PTH207
    except OSError as error:
        raise SourceError(f"cannot open {source}: {str(error.strerror).lower()}") from None
    return sorted((path for path in paths if path.is_file() and not path.name.startswith(".")), key=_natural)


def _natural(path: Path) -> tuple[list[int | str], str]:
    parts = re.split(r"([0-9]+)", str(path).casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], str(path)


def read_image(path: Path) -> Frame:
    try:
        return decode_image(path.read_bytes(), str(path))
    except OSError as error:
        raise SourceError(f"cannot open {path}: {str(error.strerror).lower()}") from None


def decode_image(data: bytes, name: str) -> Frame:
    """At its own depth, and turned as its EXIF tag says. Transparency is left out."""
    try:
        flags = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR
        image = cv2.imdecode(np.frombuffer(data, np.uint8), flags) if data else None
    except cv2.error as error:
        too_large = "CV_IO_MAX_IMAGE" in str(error)
        reason = f"it is over the limit of {MOST_PIXELS:,} pixels" if too_large else "it cannot be decoded"
        raise SourceError(f"cannot open {name}: {reason}") from None
    if image is None:
        raise SourceError(f"cannot open {name}: it is not an image that can be decoded")
    check_size(image.shape[1], image.shape[0], name)
    return frame_from_image(image if image.dtype in (np.uint8, np.uint16) else _as_16_bits(image))


def _as_16_bits(image: Array) -> Array:
    """Floats in 0…1 keep their meaning. Other numbers, such as temperatures, are spread over the range."""
    finite = image[np.isfinite(image)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
    if image.dtype.kind == "f" and low >= 0 and high <= 1:
        low, high = 0.0, 1.0
    levels = (np.nan_to_num(image.astype(np.float64), nan=low) - low) / (high - low or 1)
    return np.asarray(np.rint(levels.clip(0, 1) * 65535), np.uint16)


class Images(Source):
    def __init__(self, paths: Sequence[Path], rate: float) -> None:
        self._paths, self._rate = paths, rate
        self.facts = Facts(paths[0].suffix[1:].lower(), rate, len(paths), still=len(paths) == 1)

    def frames(self) -> Iterator[tuple[Frame, float]]:
        problems = []
        for index, path in enumerate(self._paths):
            try:
                yield read_image(path), index / self._rate
            except SourceError as error:
                problems.append(str(error))
        if problems:
            raise SourceError(problems[0] + (f" (and {len(problems) - 1} more)" if len(problems) > 1 else ""))

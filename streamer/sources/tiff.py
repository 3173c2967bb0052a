"""TIFF, a page at a time. tifffile reads its structure, and OpenCV its many compressions."""

import contextlib
import logging
import struct
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import tifffile

from streamer.errors import SourceError, cause_of
from streamer.kernels.jit import Array
from streamer.sources.source import check_size

_MIN_IS_WHITE, _SEPARATE_PLANES = 0, 2
_STRUCTURE_FAULTS = (
    tifffile.TiffFileError,
    ValueError,
    LookupError,
    TypeError,
    ArithmeticError,
    RuntimeError,
    struct.error,
    zlib.error,
)
logging.getLogger("tifffile").setLevel(logging.CRITICAL)  # it complains of tags that do not concern us


def count_pages(path: Path) -> int:
    with _opened(path) as file:
        return _stacked_pages(file) or len(_pictures(file))


def read_pages(path: Path) -> Iterator[Array]:
    """Each page as OpenCV has images. Thumbnails and masks are left out."""
    with _opened(path) as file:
        if count := _stacked_pages(file):
            yield from _stack(file, count, path)
            return
        for index in _pictures(file):
            page: Any = file.pages[index]
            check_size(page.imagewidth, page.imagelength, str(path))
            yield _page(file, page, index, path)


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[tifffile.TiffFile]:
    try:
        with tifffile.TiffFile(path) as file:
            file.pages.cache = False
            yield file
    except OSError as error:
        raise SourceError(f"cannot open {path}: {cause_of(error)}") from None
    except _STRUCTURE_FAULTS as error:
        raise SourceError(f"cannot open {path}: it is not an image that can be decoded ({error})") from None


def _pictures(file: tifffile.TiffFile) -> list[int]:
    pages: Any = file.pages
    return [index for index, page in enumerate(pages) if not (page.is_reduced or page.is_mask)] or [0]


def _page(file: tifffile.TiffFile, page: Any, index: int, path: Path) -> Array:
    is_deep = page.bitspersample > 8
    if is_deep and page.planarconfig == _SEPARATE_PLANES and page.samplesperpixel > 1:  # OpenCV jumbles these
        planes = page.asarray()
        return np.dstack(planes[2::-1]) if len(planes) > 2 else np.asarray(planes[0])
    flags = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR
    images: Sequence[Array] = ()
    with contextlib.suppress(cv2.error):  # by descriptor, since OpenCV takes only names in UTF-8
        images = cv2.imreadmulti(f"/proc/self/fd/{file.filehandle.fileno()}", index, 1, flags=flags)[1]
    if not images:
        raise SourceError(f"cannot open {path}: its page {index + 1} is damaged, or cannot be decoded")
    return _inverted(images[0]) if is_deep and page.photometric == _MIN_IS_WHITE else images[0]


def _inverted(image: Array) -> Array:
    return 1 - image if image.dtype.kind == "f" else ~image


def _stacked_pages(file: tifffile.TiffFile) -> int:
    """How many pages lie behind the only directory, as ImageJ saves large stacks; or 0."""
    count = int((file.imagej_metadata or {}).get("images", 0))
    return count if count > 1 and len(file.pages) == 1 and file.pages.first.is_final else 0


def _stack(file: tifffile.TiffFile, count: int, path: Path) -> Iterator[Array]:
    first: Any = file.pages.first
    check_size(first.imagewidth, first.imagelength, str(path))
    for index in range(count):
        file.filehandle.seek(first.dataoffsets[0] + index * first.nbytes)
        data = file.filehandle.read(first.nbytes)
        if len(data) < first.nbytes:
            raise SourceError(f"{path} is damaged or cut short; {index} frames could be read")
        page = (
            np.frombuffer(data, first.dtype.newbyteorder(file.byteorder))
            .astype(first.dtype)
            .reshape(first.shape)
        )
        page = np.ascontiguousarray(page[..., 2::-1]) if page.ndim == 3 else page
        yield _inverted(page) if first.photometric == _MIN_IS_WHITE else page

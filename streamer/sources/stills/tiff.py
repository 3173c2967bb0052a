"""TIFF, a page at a time. tifffile and imagecodecs give its samples, and its tags say what those mean."""

import contextlib
import logging
import math
import operator
import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC, PLANARCONFIG, TIFF

from streamer.environment import MAX_PIXELS
from streamer.errors import SourceError
from streamer.kernels.jit import Array
from streamer.media.orientation import BY_EXIF_NUMBER, UPRIGHT
from streamer.sources.source import check_size
from streamer.sources.stills.raster import Raster

_MAX_SAMPLES = 5 * MAX_PIXELS  # of a page or a tile: CMYK with transparency
_NO_DATA_TOLERANCE = 1e-5  # of a float, which its tag often gives to six digits only
_ONLY_IN_LIBTIFF = {COMPRESSION[name] for name in ("OJPEG", "NEXT", "THUNDERSCAN", "SGILOG", "SGILOG24")}
_LEFT_TO_TURN = {5: 5, 6: 7, 7: 5, 8: 7}  # by the orientation, since libtiff mirrors but never transposes
_FAULTS = (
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


def count_pages(stream: BinaryIO, name: str) -> int:
    count = 0
    with contextlib.suppress(SourceError), _opened(stream, name) as file:  # reading them will say why
        for page in _pictures(file, name):
            count += _stacked_pages(file) or int(page.keyframe.imagedepth)
    return count


def read_pages(stream: BinaryIO, name: str) -> Iterator[Raster]:
    """Each page. Thumbnails and masks are left out, and so is transparency."""
    with _opened(stream, name) as file:
        for page in _pictures(file, name):
            tags = page.keyframe
            check_size(tags.imagewidth, tags.imagelength, name)
            if max(tags.size, math.prod(tags.chunks)) > _MAX_SAMPLES:
                raise SourceError(f"cannot open {name}: a page is over the limit of {_MAX_SAMPLES:,} samples")
            # Some programs overstate the length of plain samples, and some codecs make up what is missing.
            is_cut = max(map(operator.add, page.dataoffsets, page.databytecounts)) > file.filehandle.size
            if is_cut and tags.compression != COMPRESSION.NONE:
                raise _cut_short(name)
            try:
                yield from _by_libtiff(file, page) if _needs_libtiff(tags) else _layers(file, page)
            except (*_FAULTS, ImportError, EOFError) as error:
                is_cut |= isinstance(error, EOFError)
                raise _cut_short(name) if is_cut else _undecodable(page, name) from None


@contextlib.contextmanager
def _opened(stream: BinaryIO, name: str) -> Iterator[tifffile.TiffFile]:
    try:
        with tifffile.TiffFile(stream, name="", offset=0, is_ome=False) as file:  # OME names further files
            file.pages.cache = False
            yield file
    except _FAULTS as error:
        raise SourceError(f"cannot open {name}: it is not an image that can be decoded ({error})") from None


def _cut_short(name: str) -> SourceError:
    return SourceError(f"{name} is damaged or cut short")


def _undecodable(page: Any, name: str) -> SourceError:
    """It is not called damaged, since it may be a variant that our codecs do not know."""
    tags = page.keyframe
    colours, compression = (getattr(each, "name", each) for each in (tags.photometric, tags.compression))
    kind = f"{tags.bitspersample}-bit {colours} with the compression {compression}"
    return SourceError(f"cannot open {name}: we cannot decode its page {page.index + 1}, which is {kind}")


def _pictures(file: tifffile.TiffFile, name: str) -> Iterator[Any]:
    """Each page points to the next. Raises `SourceError` where that leads in a circle, or out of the file."""
    pages: Any = file.pages
    is_picture: dict[int, bool] = {}  # by the page's place in the file
    for page in pages:
        if page.offset in is_picture:
            raise _cut_short(name)
        is_picture[page.offset] = not (page.keyframe.is_reduced or page.keyframe.is_mask)
        if is_picture[page.offset]:
            yield page
    if not any(is_picture.values()):
        yield pages.first
    file.filehandle.seek(pages.next_page_offset)
    pointer = file.filehandle.read(file.tiff.offsetsize)
    if int.from_bytes(pointer, "little" if file.byteorder == "<" else "big") >= file.filehandle.size:
        raise _cut_short(name)


def _needs_libtiff(tags: Any) -> bool:
    """It is asked only for what it knows, since it passes off any other compression as black."""
    if tags.compression == COMPRESSION.JPEG:
        return bool(tags.planarconfig == PLANARCONFIG.SEPARATE and tags.samplesperpixel > 1)
    is_plain = tags.compression in TIFF.DECOMPRESSORS and tags.compression not in TIFF.IMAGE_COMPRESSIONS
    return tags.compression in _ONLY_IN_LIBTIFF or (is_plain and tags.photometric == PHOTOMETRIC.YCBCR)


def _by_libtiff(file: tifffile.TiffFile, page: Any) -> Iterator[Raster]:
    file.filehandle.seek(0)
    colours = imagecodecs.tiff_decode(file.filehandle.read(), page.index, asrgb=True)
    number = _LEFT_TO_TURN.get(page.keyframe.tags.valueof("Orientation"), 1)
    yield Raster(colours[..., 2::-1], "bgr", page.keyframe.iccprofile, BY_EXIF_NUMBER[number])


def _layers(file: tifffile.TiffFile, page: Any) -> Iterator[Raster]:
    count = _stacked_pages(file)
    for block in _stack(file, count) if count else [page.asarray(maxworkers=1)]:  # a fork wants no threads
        # It has planes, layers, rows, columns and samples, and either the first or the last is 1.
        for layer in np.moveaxis(block.reshape(page.keyframe.shaped), 0, -1):
            yield _raster(layer.reshape(*layer.shape[:2], -1), page.keyframe)


def _stacked_pages(file: tifffile.TiffFile) -> int:
    """How many pages lie behind the only directory, as ImageJ and MetaMorph save stacks; or 0."""
    if file.pages.is_multipage or not (first := file.pages.first).is_final:
        return 0
    count = int((file.imagej_metadata or {}).get("images", 0)) or file.series[0].size // first.size
    return count if count > 1 else 0


def _stack(file: tifffile.TiffFile, count: int) -> Iterator[Array]:
    first: Any = file.pages.first
    for index in range(count):
        file.filehandle.seek(first.dataoffsets[0] + index * first.nbytes)
        data = file.filehandle.read(first.nbytes)
        if len(data) < first.nbytes:
            raise EOFError
        yield np.frombuffer(data, first.dtype.newbyteorder(file.byteorder)).astype(first.dtype)


def _raster(samples: Array, tags: Any) -> Raster:
    """What H×W×C samples mean."""
    kind, bands = tags.photometric, samples.shape[2]
    is_cmyk, is_lab = kind == PHOTOMETRIC.SEPARATED, kind in (PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB)
    samples = samples[..., : 4 if is_cmyk and bands > 3 else 3 if bands > 2 else 1]
    samples = np.abs(samples) if samples.dtype.kind == "c" else samples
    no_data = _no_data(samples, tags)
    if kind == PHOTOMETRIC.PALETTE and tags.colormap is not None:
        # The colours have 8 bits, which most programs shift up to fill 16.
        colours = tags.colormap.T >> 8 if tags.colormap.max() > 255 else tags.colormap.T
        samples = colours.astype(np.uint8).take(samples[..., 0], axis=0)
    else:
        samples = _filling_their_type(samples, tags.bitspersample)
    if kind == PHOTOMETRIC.MINISWHITE or (is_cmyk and bands < 4):
        samples = 1 - samples if samples.dtype.kind == "f" else ~samples
    orientation = BY_EXIF_NUMBER.get(tags.tags.valueof("Orientation"), UPRIGHT)
    raster = Raster(samples, "gray", tags.iccprofile, orientation, no_data)
    if samples.shape[2] == 1:
        return raster
    if samples.shape[2] == 4:
        return replace(raster, space="cmyk")
    if is_lab:
        sign = (kind == PHOTOMETRIC.CIELAB) << 8 * samples.itemsize - 1  # a profile's a and b are unsigned
        return replace(raster, samples=samples ^ np.array([0, sign, sign], samples.dtype), space="lab")
    reverse = None if no_data is None else no_data[..., ::-1]
    return replace(raster, samples=samples[..., ::-1], no_data=reverse, space="bgr")


def _no_data(samples: Array, tags: Any) -> Array | None:
    try:
        void = float(tags.tags.valueof("GDAL_NODATA", "").replace(",", "."))
    except (ValueError, AttributeError):
        return None
    if samples.dtype.kind != "f":
        return np.asarray(samples == np.float64(void))
    with np.errstate(all="ignore"):
        return np.asarray(np.isclose(samples, samples.dtype.type(void), _NO_DATA_TOLERANCE, 0))


def _filling_their_type(samples: Array, bits: int | tuple[int, ...]) -> Array:
    """Samples of 1 to 15 bits as bytes or 16-bit words, whose largest value is white."""
    if samples.dtype.kind not in "bu" or isinstance(bits, tuple) or bits in (8, 16) or bits > 16:
        return samples
    white = 255 if bits < 8 else 65535
    table = np.rint(np.linspace(0, white, 1 << bits)).astype(np.min_scalar_type(white))
    return table.take(samples, mode="wrap")  # a predictor's sums are meant to overflow

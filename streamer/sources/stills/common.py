"""Every format but TIFF. OpenCV decodes them, and Pillow finds the colour profile that it would miss."""

import contextlib
import io
from dataclasses import replace

import cv2
import numpy as np

from streamer.environment import MAX_PIXELS
from streamer.errors import SourceError
from streamer.sources.source import check_size
from streamer.sources.stills.raster import Raster

_JPEG_START, _JPEG_END = b"\xff\xd8", b"\xff\xd9"
_PROFILE_MARKS = b"ICC_PROFILE", b"iCCP", b"ICCP", b"colrprof", b"colrrICC"  # JPEG, PNG, WebP and AVIF


def read_rasters(data: bytes, name: str) -> list[Raster]:
    """Every image in a file's bytes. Of a JPEG that is cut short, what there is, marked as damaged."""
    try:
        return _with_profile(_decoded(data, name), data)
    except SourceError:
        if not data.startswith(_JPEG_START):
            raise
    data += _JPEG_END
    return [replace(raster, damaged=True) for raster in _with_profile(_decoded(data, name), data)]


def _decoded(data: bytes, name: str) -> list[Raster]:
    """What OpenCV makes of it: upright, at its own depth, and with no transparency."""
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
    return [Raster(np.atleast_3d(image), "gray" if image.ndim == 2 else "bgr") for image in images]


def _with_profile(rasters: list[Raster], data: bytes) -> list[Raster]:
    if not any(mark in data for mark in _PROFILE_MARKS):
        return rasters
    from PIL import Image, ImageOps  # most pictures have no profile, and need not load it

    with contextlib.suppress(OSError, ValueError, SyntaxError), Image.open(io.BytesIO(data)) as image:
        profile = image.info.get("icc_profile")
        if image.mode == "CMYK":  # OpenCV has mixed its inks without the profile
            return [Raster(np.asarray(ImageOps.exif_transpose(image)), "cmyk", profile)]
        return [replace(raster, profile=profile) for raster in rasters]
    return rasters

"""JPEG straight from planes."""

import simplejpeg

from streamer.media.convert import convert
from streamer.media.frame import Frame


def encode_jpeg(frame: Frame, quality: int) -> bytes:
    # JPEG has no tags for these: it is always full-range BT.601.
    planes = convert(frame, depth=8, full_range=True, matrix="601").planes
    chroma = planes[1:] or (None, None)
    return bytes(simplejpeg.encode_jpeg_yuv_planes(planes[0], *chroma, quality=quality, fastdct=False))

"""Fitting frames to an encoder, which takes one size and layout for its whole life."""

from functools import lru_cache

import av
import numpy as np
from msgspec.structs import replace

from streamer.media.convert import convert_to, resize
from streamer.media.ffmpeg import FULL_RANGE, LIMITED_RANGE, MATRIX_CODES, TRANSFER_CODES, assumed_matrix
from streamer.media.frame import Format, Frame


@lru_cache(maxsize=64)
def h264_format(first: Format) -> Format:
    """What every player takes: 8-bit, limited-range 4:2:0, which needs even sides."""
    width, height = first.width + first.width % 2, first.height + first.height % 2
    matrix = assumed_matrix(width, height) if first.is_grey or first.matrix == "rgb" else first.matrix
    return Format(width, height, 8, "420", False, matrix)


def tag_colours(encoder: av.VideoCodecContext, format: Format) -> None:
    encoder.color_range = FULL_RANGE if format.full_range else LIMITED_RANGE
    if not format.is_grey:
        encoder.colorspace = MATRIX_CODES[format.matrix]
    if format.transfer != "sdr":
        encoder.color_trc, encoder.color_primaries = TRANSFER_CODES[format.transfer], MATRIX_CODES["2020"]


def fitted(frame: Frame, target: Format) -> Frame:
    """`frame` in the target's format. An odd side grows by its last pixel; another shape gets black bars."""
    if frame.format == target:
        return frame
    width, height = frame.format.width, frame.format.height
    mode = "edge"
    if not (0 <= target.width - width <= 1 and 0 <= target.height - height <= 1):
        scale = min(target.width / width, target.height / height)
        width, height = max(round(width * scale), 1), max(round(height * scale), 1)
        frame, mode = resize(frame, width, height, "area" if scale < 1 else "bilinear"), "constant"
    frame = convert_to(frame, replace(target, width=width, height=height, transfer=frame.format.transfer))
    top, left = (target.height - height) // 4 * 2, (target.width - width) // 4 * 2
    planes = []
    for index, (plane, shape) in enumerate(zip(frame.planes, target.plane_shapes, strict=True)):
        above, before = top * shape[0] // target.height, left * shape[1] // target.width
        margins = (above, shape[0] - plane.shape[0] - above), (before, shape[1] - plane.shape[1] - before)
        blank = target.neutral if index and target.matrix != "rgb" else target.black
        if plane.shape != shape:
            plane = (
                np.pad(plane, margins, "edge")
                if mode == "edge"
                else np.pad(plane, margins, constant_values=blank)
            )
        planes.append(plane)
    return Frame(target, tuple(planes))

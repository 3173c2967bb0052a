"""Between our frames and FFmpeg's."""

import re
from functools import lru_cache
from typing import Any, cast

import numpy as np
from av import Packet, VideoFormat, VideoFrame

from streamer.kernels.jit import Array
from streamer.media.frame import Chroma, Format, Frame, Matrix, Transfer, plane_layout

LIMITED_RANGE, FULL_RANGE = 1, 2
UNSPECIFIED = 2
# Code points of ITU-T H.273.
MATRIX_CODES = {"rgb": 0, "709": 1, "601": 6, "2020": 9}
TRANSFER_CODES = {"pq": 16, "hlg": 18}
_MATRICES: dict[int, Matrix] = {1: "709", 4: "601", 5: "601", 6: "601", 7: "709", 9: "2020", 10: "2020"}
_TRANSFERS: dict[int, Transfer] = {16: "pq", 18: "hlg"}

_PLANAR = re.compile(r"(?:yuv[aj]?(420|422|444)p|gray|(gbr)a?p)(?:(9|10|12|14|16)le)?")


def assumed_matrix(width: int, height: int) -> Matrix:
    """What players take untagged video to be."""
    return "709" if width >= 1280 or height > 576 else "601"


def planar(picture: VideoFrame) -> VideoFrame:
    """`picture` in a planar layout that loses nothing; itself if it has one."""
    format = picture.format
    if _PLANAR.fullmatch(format.name):
        return picture
    bits = max(component.bits for component in format.components)
    depth = "" if bits <= 8 and "16" not in format.name else f"{bits if bits in (10, 12) else 16}le"
    if format.is_rgb or format.has_palette or format.is_bayer:
        return picture.reformat(format=f"gbrp{depth}", threads=1)
    name = f"gray{depth}" if len(format.components) < 3 else f"yuv{_nearest_chroma(format)}p{depth}"
    same = FULL_RANGE if _is_full_range(format, picture.color_range) else LIMITED_RANGE
    return picture.reformat(format=name, src_color_range=same, dst_color_range=same, threads=1)


def _nearest_chroma(format: VideoFormat) -> Chroma:
    if format.chroma_width(64) == 64:
        return "444"
    return "422" if format.chroma_height(64) == 64 else "420"


def _is_full_range(format: VideoFormat, extent: int) -> bool:
    if len(format.components) < 3:
        return extent != LIMITED_RANGE
    return extent == FULL_RANGE or format.name.startswith("yuvj")


def frame_from_ffmpeg(picture: VideoFrame) -> Frame:
    """Our frame for one of FFmpeg's. Planes without padding are shared, not copied."""
    format = _format_of(
        picture.format.name,
        picture.width,
        picture.height,
        picture.color_range,
        picture.colorspace,
        picture.color_trc,
    )
    if format is None:
        return frame_from_ffmpeg(planar(picture))
    return Frame(format, tuple(map(np.ascontiguousarray, _planes(picture, format))))


@lru_cache(maxsize=16)
def _format_of(name: str, width: int, height: int, extent: int, matrix: int, transfer: int) -> Format | None:
    """None unless the layout is planar."""
    if not (layout := _PLANAR.fullmatch(name)):
        return None
    chroma, rgb, depth = layout.groups()
    return Format(
        width,
        height,
        int(depth or 8),
        cast(Chroma, "444" if rgb else chroma or "none"),
        full_range=bool(rgb) or _is_full_range(VideoFormat(name), extent),
        matrix="rgb" if rgb else _MATRICES.get(matrix, assumed_matrix(width, height)),
        transfer=_TRANSFERS.get(transfer, "sdr"),
    )


def pixel_format(format: Format) -> str:
    depth = "" if format.depth == 8 else f"{format.depth}le"
    if format.is_grey:
        return f"gray{depth}"
    return f"gbrp{depth}" if format.matrix == "rgb" else f"yuv{format.chroma}p{depth}"


def frame_to_ffmpeg(frame: Frame) -> VideoFrame:
    format, name = frame.format, pixel_format(frame.format)
    if frame.whole is not None and name == "yuv420p" and format.width % 2 == format.height % 2 == 0:
        picture = VideoFrame.from_numpy_buffer(frame.whole.reshape(-1, format.width), name)
    else:
        picture = VideoFrame(format.width, format.height, name)
        for target, plane in zip(_planes(picture, format), frame.planes, strict=True):
            np.copyto(target, plane)
    picture.color_range = FULL_RANGE if frame.format.full_range else LIMITED_RANGE
    return picture


def _planes(picture: VideoFrame, format: Format) -> list[Array]:
    order = (2, 0, 1) if format.matrix == "rgb" else (0, 1, 2)  # FFmpeg's is G, B, R
    planes, theirs, (_, dtype, places) = [], picture.planes, plane_layout(format)
    for index, (shape, _) in zip(order, places, strict=False):
        stride = theirs[index].line_size
        first = 0 if stride > 0 else -stride * (shape[0] - 1)  # some decoders store the rows from the bottom
        planes.append(np.ndarray(shape, dtype, cast(bytes, theirs[index]), first, (stride, dtype.itemsize)))
    return planes


def display_matrix(picture: VideoFrame) -> tuple[int, ...] | None:
    matrix: Any = picture.side_data.get("DISPLAYMATRIX")
    return None if matrix is None else tuple(np.frombuffer(matrix, np.int32).tolist())


def copied(packet: "Packet[Any]") -> "Packet[Any]":
    """With bytes of its own, and no flag but that of a key frame."""
    if not packet.size:
        return packet
    copy: Packet[Any] = Packet(packet.size)
    copy.update(bytes(packet))
    copy.stream, copy.time_base = packet.stream, packet.time_base
    copy.pts, copy.dts, copy.is_keyframe = packet.pts, packet.dts, packet.is_keyframe
    return copy

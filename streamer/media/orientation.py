"""Turning a frame upright, as its file asks."""

from collections.abc import Sequence

import cv2
from msgspec.structs import replace

from streamer.media.convert import convert
from streamer.media.frame import Frame

Orientation = tuple[bool, bool, bool]  # to transpose, then to mirror left and right, and top and bottom
UPRIGHT: Orientation = False, False, False
BY_EXIF_NUMBER: dict[int, Orientation] = {
    number: (number > 4, number in (2, 3, 6, 7), number in (3, 4, 7, 8)) for number in range(1, 9)
}


def orientation_of(display_matrix: Sequence[int] | None) -> Orientation:
    if display_matrix is None:
        return UPRIGHT
    a, b, _, c, d = display_matrix[:5]
    return (True, c < 0, b < 0) if abs(b) > abs(a) else (False, a < 0, d < 0)


def oriented(frame: Frame, orientation: Orientation) -> Frame:
    if orientation == UPRIGHT:
        return frame
    transposes, mirrors, flips = orientation
    if transposes and frame.format.chroma == "422":
        frame = convert(frame, chroma="444")
    planes = tuple(map(cv2.transpose, frame.planes)) if transposes else frame.planes
    if mirrors or flips:
        code = -1 if mirrors and flips else int(mirrors)
        planes = tuple(cv2.flip(plane, code, plane if transposes else None) for plane in planes)
    return Frame(replace(frame.format, width=planes[0].shape[1], height=planes[0].shape[0]), planes)

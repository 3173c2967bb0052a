"""The four ways to look at a frame, and the card that stands in for one."""

from typing import Literal, get_args

import cv2
import numpy as np

from streamer.media.convert import convert, resample, rescale_luma, to_sdr
from streamer.media.frame import Format, Frame, grey_frame
from streamer.stream.annotation import annotated
from streamer.stream.published import PublishedFrame

View = Literal["enhanced", "original", "mask", "overlay"]
VIEWS: tuple[View, ...] = get_args(View)

_TINT = (170, 90, 50)  # Y, U and V of a green that few scenes have
_TINT_OPACITIES = (0.25, 0.7, 0.7)  # mostly colour, so that the picture still shows through


def view_of(published: PublishedFrame, view: View) -> Frame:
    """One view of a frame.

    Without segmentation, the mask is empty and the overlay is the enhanced picture.
    """
    if view == "original":
        return _displayable(published.original)
    if view == "mask":
        return published.mask or grey_frame(np.zeros(published.picture.format.shape, np.uint8))
    if view == "overlay" and published.detections is not None:
        return annotated(published.picture, published.inspection)
    if view == "overlay" and published.mask is not None:
        return _overlay(published.picture, published.mask)
    return published.picture


def _displayable(frame: Frame) -> Frame:
    format = frame.format
    if not (format.is_grey and format.depth > 8 and format.full_range and format.transfer == "sdr"):
        return to_sdr(frame)
    # Shifted down, a thermal picture would be one flat grey.
    low, high = int(frame.luma.min()), int(frame.luma.max())
    return grey_frame(rescale_luma(frame.luma, low, max(high, low + 1), Format(1, 1)))


def _overlay(picture: Frame, mask: Frame) -> Frame:
    chroma = "420" if picture.format.is_grey else picture.format.chroma
    base = convert(picture, depth=8, full_range=True, matrix="601", chroma=chroma)
    planes = []
    for plane, tint, opacity in zip(base.planes, _TINT, _TINT_OPACITIES, strict=True):
        share = resample(mask.luma, plane.shape, "area") * np.float32(opacity / 255)
        planes.append(cv2.blendLinear(plane, np.full_like(plane, tint), 1 - share, share))
    return Frame(base.format, tuple(planes))


def card(text: str, width: int, height: int) -> Frame:
    """A few words on dark grey, so that an outage is never mistaken for a quiet scene."""
    plane, font = np.full((height, width), 32, np.uint8), cv2.FONT_HERSHEY_DUPLEX
    scale = min(width / 480, height / 120)
    thickness = max(round(scale * 1.5), 1)
    (text_width, text_height), _ = cv2.getTextSize(text, font, scale, thickness)
    corner = (width - text_width) // 2, (height + text_height) // 2
    cv2.putText(plane, text, corner, font, scale, (220,), thickness, cv2.LINE_AA)
    return grey_frame(plane)

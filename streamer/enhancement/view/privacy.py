"""The pixels that privacy masks cover."""

from functools import lru_cache

import cv2
import numpy as np

from streamer.enhancement.view.settings import Privacy
from streamer.media.blanks import Blanks, blackened
from streamer.media.frame import Frame

_MARGIN = np.ones((5, 5), np.uint8)  # deinterlacing, square pixels and chroma each reach into the next pixel


def masked(frame: Frame, privacy: Privacy) -> Frame:
    blanks = privacy.masks and covered(privacy, frame.format.shape)
    return blackened(frame, blanks) if blanks else frame


@lru_cache(maxsize=16)
def covered(privacy: Privacy, shape: tuple[int, int]) -> Blanks | None:
    if not privacy.masks:
        return None
    inside = np.zeros(shape, np.uint8)
    for polygon in privacy.masks:  # one by one, or those that overlap would cancel each other
        corners = np.minimum(np.multiply(polygon, shape[::-1]), np.subtract(shape[::-1], 1))
        cv2.fillPoly(inside, [corners.astype(np.int32)], (1,))
    return Blanks.of(cv2.dilate(inside, _MARGIN) > 0)

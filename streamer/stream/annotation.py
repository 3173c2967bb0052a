"""Drawing what inspection found: outlines, ids, verdicts and the line."""

import cv2
import numpy as np

from streamer.inspection.inspector import Inspection
from streamer.kernels.jit import Array
from streamer.media.arrays import frame_from_image, image_from_frame
from streamer.media.convert import convert
from streamer.media.frame import Frame

Bgr = tuple[int, int, int]

_COLOURS: dict[str | None, Bgr] = {
    "pass": (90, 220, 60),
    "fail": (70, 70, 255),
    None: (255, 190, 90),
}  # BGR
_LINE_COLOUR = (60, 210, 255)
_MAX_LABELS = 100  # more would hide the picture


def annotated(picture: Frame, inspection: Inspection) -> Frame:
    image = image_from_frame(convert(picture, depth=8, chroma="444", full_range=True, matrix="rgb"))
    height, width = image.shape[:2]
    scale = max(min(width, height) / 480, 0.7)
    thickness = round(2 * scale)
    if inspection.line:
        start, end = np.rint(np.reshape(inspection.line, (2, 2)) * (width, height)).astype(int).tolist()
        cv2.line(image, start, end, _LINE_COLOUR, thickness, cv2.LINE_AA)
    for annotation in inspection.annotations:
        cv2.polylines(
            image, [annotation.shape.outline], True, _COLOURS[annotation.verdict], thickness, cv2.LINE_AA
        )
    for annotation in [each for each in inspection.annotations if each.id][:_MAX_LABELS]:
        text = f"{annotation.id} {(annotation.verdict or '').upper()}".strip()
        _label(
            image,
            text,
            annotation.shape.box[0],
            annotation.shape.box[1] - thickness,
            _COLOURS[annotation.verdict],
            scale,
        )
    if inspection.doubt:
        _label(image, f"GAP: {inspection.doubt.replace('_', ' ')}", 0, 0, _COLOURS["fail"], 1.5 * scale)
    return convert(frame_from_image(image), matrix="601", chroma="420")


def _label(image: Array, text: str, left: int, bottom: int, colour: Bgr, scale: float) -> None:
    font, size, margin = cv2.FONT_HERSHEY_DUPLEX, 0.5 * scale, round(3 * scale)
    (width, height), _ = cv2.getTextSize(text, font, size, 1)
    bottom = max(bottom, height + 2 * margin)
    cv2.rectangle(
        image, (left, bottom - height - 2 * margin), (left + width + 2 * margin, bottom), colour, cv2.FILLED
    )
    cv2.putText(image, text, (left + margin, bottom - margin), font, size, (0, 0, 0), 1, cv2.LINE_AA)

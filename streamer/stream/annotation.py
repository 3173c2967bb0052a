"""Drawing what inspection found: outlines, ids, verdicts and the line."""

import cv2
import numpy as np

from streamer.inspection.inspector import Findings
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
_MOST_LABELS = 100


def annotated(picture: Frame, findings: Findings, blindness: str | None) -> Frame:
    image = image_from_frame(convert(picture, depth=8, chroma="444", full_range=True, matrix="rgb"))
    height, width = image.shape[:2]
    scale = max(min(width, height) / 480, 0.7)
    thickness = round(2 * scale)
    if findings.line:
        start, end = np.rint(np.reshape(findings.line, (2, 2)) * (width, height)).astype(int).tolist()
        cv2.line(image, start, end, _LINE_COLOUR, thickness, cv2.LINE_AA)
    for mark in findings.marks:
        cv2.polylines(image, [mark.shape.outline], True, _COLOURS[mark.verdict], thickness, cv2.LINE_AA)
    for mark in findings.marks[:_MOST_LABELS]:
        text = f"{mark.id} {(mark.verdict or '').upper()}".strip()
        _label(image, text, mark.shape.box[0], mark.shape.box[1] - thickness, _COLOURS[mark.verdict], scale)
    if blindness:
        _label(image, f"NOT INSPECTED: {blindness.replace('_', ' ')}", 0, 0, _COLOURS["fail"], 1.5 * scale)
    return convert(frame_from_image(image), matrix="601", chroma="420")


def _label(image: Array, text: str, left: int, bottom: int, colour: Bgr, scale: float) -> None:
    font, size, margin = cv2.FONT_HERSHEY_DUPLEX, 0.5 * scale, round(3 * scale)
    (width, height), _ = cv2.getTextSize(text, font, size, 1)
    bottom = max(bottom, height + 2 * margin)
    cv2.rectangle(
        image, (left, bottom - height - 2 * margin), (left + width + 2 * margin, bottom), colour, cv2.FILLED
    )
    cv2.putText(image, text, (left + margin, bottom - margin), font, size, (0, 0, 0), 1, cv2.LINE_AA)

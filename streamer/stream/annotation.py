"""Drawing what inspection found: outlines, ids, verdicts and the line."""

import re
import textwrap

import cv2
import numpy as np

from streamer.inspection.inspector import Inspection
from streamer.kernels.jit import Array
from streamer.media.arrays import frame_from_image, image_from_frame
from streamer.media.convert import convert, crop
from streamer.media.frame import Frame

Bgr = tuple[int, int, int]

_COLOURS: dict[str | None, Bgr] = {
    "pass": (90, 220, 60),
    "fail": (70, 70, 255),
    None: (255, 190, 90),
}  # BGR
_LINE_COLOUR, _OUTLINE_COLOUR = (60, 210, 255), (255, 110, 0)
_LEAST_WIDTH, _LETTERS = 360, 46  # of a failed part's picture; and in a line of its caption
_MAX_LABELS = 100  # more would hide the picture


def annotated(picture: Frame, inspection: Inspection) -> Frame:
    image = _as_image(picture)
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


def failure_shown(picture: Frame, inspection: Inspection, id: int, caption: str) -> Frame:
    """A part with its outline, the places that failed and the reason. If it has left, or for a shot, all."""
    shape = next((each.shape for each in inspection.annotations if each.id == id), None)
    if shape is None:
        return _captioned(_enlarged(_as_image(annotated(picture, inspection)))[0], caption)
    left, top, right, bottom = shape.box
    margin = max(right - left, bottom - top, 64) // 4
    left, top = (max(edge - margin, 0) & ~1 for edge in (left, top))
    image, zoom = _enlarged(_as_image(crop(picture, left, top, right + margin, bottom + margin)))
    places = [each + shape.centroid for each in inspection.parts[id].judgement.places]
    for loops, colour, weight in (([shape.outline], _OUTLINE_COLOUR, 1), (places, _COLOURS["fail"], 2)):
        points = [
            np.rint((each.reshape(-1, 2) - (left, top) + 0.5) * zoom - 0.5).astype(np.int32) for each in loops
        ]
        cv2.polylines(image, points, True, colour, weight * (image.shape[1] // _LEAST_WIDTH), cv2.LINE_AA)
    return _captioned(image, caption)


def _as_image(picture: Frame) -> Array:
    return image_from_frame(convert(picture, depth=8, chroma="444", full_range=True, matrix="rgb"))


def _enlarged(image: Array) -> tuple[Array, float]:
    """Wide enough for a caption."""
    zoom = max(_LEAST_WIDTH / max(image.shape[:2]), 1)
    image = cv2.resize(image, None, fx=zoom, fy=zoom)
    return cv2.copyMakeBorder(
        image, 0, 0, 0, max(_LEAST_WIDTH - image.shape[1], 0), cv2.BORDER_CONSTANT
    ), zoom


def _captioned(image: Array, caption: str) -> Frame:
    """Beneath it, so that nothing is hidden. OpenCV's letters may be no more than ASCII."""
    scale = image.shape[1] / _LEAST_WIDTH
    caption = re.sub(r"(\w+)²", r"sq \1", caption).replace("°", " deg")
    lines = [
        line
        for fault in caption.split(", and ")
        for line in textwrap.wrap(fault, _LETTERS, subsequent_indent="  ")
    ]
    pitch, top = round(20 * scale), len(image)
    image = cv2.copyMakeBorder(image, 0, len(lines) * pitch + pitch // 2, 0, 0, cv2.BORDER_CONSTANT)
    for number, line in enumerate(lines, 1):
        cv2.putText(
            image,
            line,
            (pitch // 3, top + number * pitch),
            cv2.FONT_HERSHEY_SIMPLEX,
            0.45 * scale,
            (255, 255, 255),
            1,
            cv2.LINE_AA,
        )
    return convert(frame_from_image(image), matrix="601", chroma="420")


def _label(image: Array, text: str, left: int, bottom: int, colour: Bgr, scale: float) -> None:
    font, size, margin = cv2.FONT_HERSHEY_DUPLEX, 0.5 * scale, round(3 * scale)
    (width, height), _ = cv2.getTextSize(text, font, size, 1)
    bottom = max(bottom, height + 2 * margin)
    cv2.rectangle(
        image, (left, bottom - height - 2 * margin), (left + width + 2 * margin, bottom), colour, cv2.FILLED
    )
    cv2.putText(image, text, (left + margin, bottom - margin), font, size, (0, 0, 0), 1, cv2.LINE_AA)

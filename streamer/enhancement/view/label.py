"""The label: text that is burnt into the finished picture, and so is neither enhanced nor measured."""

import contextlib
import itertools
import re
import subprocess
import time
from functools import lru_cache
from typing import Literal

import numpy as np
from pydantic import Field

from streamer.enhancement.step import Canvas, StepPlan
from streamer.kernels.jit import Array
from streamer.logs import warn_once
from streamer.media.arrays import frame_from_image
from streamer.media.convert import convert
from streamer.validation import Section

_LINES, _LEAST_SIZE = 30, 12  # that would fill the picture's height; and pixels
_MARGIN = 0.3  # of the size


class Label(Section):
    text: str = Field("", max_length=200, pattern=r"^[^\x00-\x1f]*$")
    """Burns this line into the picture. `{stream}` and `strftime` fields, such as `%F %T`, are filled in."""
    corner: Literal["top_left", "top_right", "bottom_left", "bottom_right"] = "top_left"
    """Chooses where the label stands."""


class LabelPlan(StepPlan, frozen=True):
    text: str
    corner: str

    def render(self, canvas: Canvas) -> None:
        """White on a black box, which can be read on any background."""
        frame, format = canvas.frame.copy(), canvas.frame.format
        letters = _fitted(self.text, format.width, format.height)
        coding = {key: getattr(format, key) for key in ("depth", "chroma", "full_range", "matrix")}
        for plane, patch in zip(
            frame.planes, convert(frame_from_image(letters), **coding).planes, strict=True
        ):
            top = plane.shape[0] - patch.shape[0] if "bottom" in self.corner else 0
            left = plane.shape[1] - patch.shape[1] if "right" in self.corner else 0
            plane[top : top + patch.shape[0], left : left + patch.shape[1]] = patch
        canvas.frame = frame


def plan_label(settings: Label, stream: str, moment: float | None) -> LabelPlan:
    """`moment` is the frame's Unix time. If that is not known, no time is claimed."""
    text = time.strftime(settings.text, time.localtime(moment)) if moment else _without_times(settings.text)
    return LabelPlan(text.replace("{stream}", stream), settings.corner)


def _without_times(text: str) -> str:
    one, other = (time.strftime(text, time.gmtime(moment)) for moment in (0, 1e9))
    if one != other:
        warn_once("the input does not say when it was recorded, so the label has ? in place of the time")
    return re.sub(r"%[-_0^#]?[a-zA-Z%]", lambda field: "%" if field[0] == "%%" else "?", text)


@lru_cache(maxsize=64)
def _fitted(text: str, width: int, height: int) -> Array:
    size = max(height // _LINES, _LEAST_SIZE)
    if (wanted := (letters := _drawn(text, size)).shape[1]) > width:
        letters = _drawn(text, max(size * width // wanted - 1, 1))
    return np.ascontiguousarray(letters[:height, :width])


def _drawn(text: str, size: int) -> Array:
    from PIL import Image, ImageDraw, ImageFont  # few need it

    runs = [
        (" ".join(words), ImageFont.truetype(file, size) if file else ImageFont.load_default(size))
        for file, words in itertools.groupby(text.split(" "), _font_for)
    ]
    margin, widths = (
        round(_MARGIN * size),
        [round(font.getlength(run) + _MARGIN * size) for run, font in runs],
    )
    image = Image.new("L", (2 * ((sum(widths) + margin) // 2 + 1), 2 * ((size + 2 * margin) // 2 + 1)))
    for (run, font), left in zip(runs, itertools.accumulate(widths, initial=margin), strict=False):
        ImageDraw.Draw(image).text((left, size + margin // 2), run, 255, font, anchor="ls")
    return np.asarray(image)


def _font_for(word: str) -> str | None:
    """A file of the system's. Pillow's own font does for ASCII."""
    return (
        None if word.isascii() else _font_with(" ".join(f"{each:x}" for each in sorted(set(map(ord, word)))))
    )


@lru_cache(maxsize=256)
def _font_with(codes: str) -> str | None:
    with contextlib.suppress(OSError):
        # The first only ever gives the nearest, so the second says whether any has them all.
        best, all_that_have = (
            subprocess.run(
                [program, "-f", "%{file}\n", pattern], capture_output=True, text=True
            ).stdout.splitlines()
            for program, pattern in (("fc-match", f"sans:charset={codes}"), ("fc-list", f":charset={codes}"))
        )
        if all_that_have:
            return best[0] if best[0] in all_that_have else min(all_that_have)
    warn_once("no font has all the letters of label.text; install fontconfig and one that does, such as Noto")
    return None

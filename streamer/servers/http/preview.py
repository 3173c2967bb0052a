"""What the console shows of one frame: two views of it, and its histograms."""

import json
from functools import partial
from typing import get_args

import numpy as np

from streamer.enhancement.planner import Planner
from streamer.enhancement.presets import picture_settings
from streamer.enhancement.render import render
from streamer.enhancement.settings import PresetName
from streamer.kernels.histogram import histogram, subsample
from streamer.media.convert import convert, no_wider
from streamer.media.frame import Frame, grey_frame
from streamer.media.jpeg import encode_jpeg
from streamer.stream.latest_frame import Snapshot
from streamer.stream.views import View, card, view_of

_WIDEST, _THUMBNAIL_WIDTH = 1920, 480  # pixels; a browser would only shrink what is larger


def thumbnail(snapshot: Snapshot, view: View, quality: int) -> bytes:
    return encode_jpeg(no_wider(snapshot.frame(view), _THUMBNAIL_WIDTH), quality)


def _under_preset(preset: str, snapshot: Snapshot, view: View, quality: int) -> bytes:
    frame = snapshot.frame(view)
    if snapshot.state == "live":
        rendered = render(*Planner(picture_settings({"preset": preset})).plan(frame, None))
        frame = rendered.picture if rendered.mask is None else grey_frame(rendered.mask)
    return encode_jpeg(frame, quality)


def not_yet(snapshot: Snapshot, view: View, quality: int) -> bytes:
    format = snapshot.frame(view).format
    return encode_jpeg(card("PREPARING", format.width, format.height), quality)


PRESET_WIDTH = 240  # pixels
PRESET_PREVIEWS = {preset: partial(_under_preset, preset) for preset in get_args(PresetName)}


def comparison(snapshot: Snapshot, view: View, quality: int) -> bytes:
    """Three parts, each after its length in four bytes: JSON, the original's JPEG, and the view's."""
    latest = snapshot.published
    if latest is None or snapshot.state != "live":
        before = after = snapshot.frame(view)
        facts = {}
    else:
        before, after = view_of(latest, "original"), view_of(latest, view)
        histograms = {"input": _histogram(before), "output": _histogram(latest.picture)}
        facts = {"index": latest.index, "histograms": histograms, "measurements": latest.measurements}
    jpegs = (encode_jpeg(no_wider(frame, _WIDEST), quality) for frame in (before, after))
    return b"".join(len(part).to_bytes(4) + part for part in (json.dumps(facts).encode(), *jpegs))


def _histogram(frame: Frame) -> list[float]:
    """A frame's histogram.

    Over 256 full-range levels. Limited range has fewer codes, which are spread so as to leave no comb.
    """
    format = frame.format
    if format.matrix == "rgb" or format.depth > 8:
        frame = convert(
            frame, depth=8, chroma="none", matrix="601" if format.matrix == "rgb" else format.matrix
        )
    counts = histogram(subsample(frame.luma, max(format.width // 400, 1)))
    codes = np.linspace(frame.format.black, frame.format.white, 256)
    return [round(float(count), 1) for count in np.interp(codes, np.arange(256), counts)]

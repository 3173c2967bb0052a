"""What the console shows of one frame: two views of it, and its histograms."""

import json
from dataclasses import dataclass

import numpy as np

from streamer.enhancement.planner import Planner
from streamer.enhancement.render import render
from streamer.enhancement.settings import PictureSettings
from streamer.enhancement.steps.resize import Resize
from streamer.enhancement.view.label import Label
from streamer.kernels.histogram import histogram, subsample
from streamer.media.convert import convert, no_wider
from streamer.media.frame import Frame
from streamer.media.jpeg import encode_jpeg
from streamer.stream.latest_frame import Snapshot
from streamer.stream.views import View, card, view_of

_WIDEST, _THUMBNAIL_WIDTH = 1920, 480  # pixels; a browser would only shrink what is larger
PRESET_WIDTH = 240  # pixels


def thumbnail(snapshot: Snapshot, view: View, quality: int) -> bytes:
    return encode_jpeg(no_wider(snapshot.frame(view), _THUMBNAIL_WIDTH), quality)


@dataclass(frozen=True)
class Preview:
    """Makes the picture that these settings would give. Equal ones share their work."""

    settings: PictureSettings

    def __call__(self, snapshot: Snapshot, view: View, quality: int) -> bytes:
        frame = snapshot.frame(view)
        if snapshot.state == "live":
            settings = self.settings.with_detail_form("live").model_copy(
                update={"resize": Resize(), "label": Label()}
            )
            frame = render(*Planner(settings).plan(frame, None)).picture
        return encode_jpeg(frame, quality)


def not_yet(snapshot: Snapshot, view: View, quality: int) -> bytes:
    format = snapshot.frame(view).format
    return encode_jpeg(card("PREPARING", format.width, format.height), quality)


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

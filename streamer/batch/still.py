"""`streamer still`: reading the frames round a moment, and writing the picture that is stacked from them."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamer.batch.files import PendingImage
from streamer.batch.stacking import as_grey, stacked
from streamer.batch.tasks import plan_batch
from streamer.config.stream import StreamSettings
from streamer.enhancement.view.step import ViewStep
from streamer.environment import MAX_SIDE
from streamer.errors import UsageError
from streamer.kernels.jit import Array
from streamer.media.arrays import frame_from_image, image_from_frame
from streamer.media.convert import convert, to_sdr
from streamer.pipeline.feeds import CapturedFrame, SourceEnded, batch_feed
from streamer.sources.footage import joined
from streamer.sources.images import is_image

_SECONDS, _FRAMES = 2.0, 20  # at most, before the moment and after it
_LEAST_SIDE = 8  # pixels
_CLIPPED = 0.2  # percent of the pixels, at each end of the stretch
_MAX_GAIN = 32


def write_still(
    settings: StreamSettings, at: float, region: tuple[float, ...], scale: int, output: Path, overwrite: bool
) -> str:
    """Gives what there is to say of it. The `region` is in fractions of the view."""
    if not is_image(output) or is_image(Path(settings.source)) or not Path(settings.source).is_file():
        raise UsageError("give one video file, and a picture such as best.png to write")
    plan_batch(settings.source, output, None, None, overwrite)
    images, chosen = _around(settings, at)
    height, width = images[chosen].shape[:2]
    left, top, right, bottom = np.rint(np.multiply(region, (width, height) * 2)).astype(int).tolist()
    sides = right - left, bottom - top
    if min(sides) < _LEAST_SIDE or max(sides) * scale > MAX_SIDE:
        limits = f"at least {_LEAST_SIDE} on a side, and with --scale at most {MAX_SIDE}"
        raise UsageError(f"the region is {sides[0]}×{sides[1]} pixels; it must have {limits}")
    stack = stacked(images, chosen, (left, top, *sides), scale)
    file = PendingImage(output, os.getpid())
    try:
        file.write(frame_from_image(_stretched(stack.image)), 0.0)
        file.finish()
        file.commit(overwrite)
    finally:
        file.discard()
    return f"wrote {output}, from {stack.used} of {len(images)} frames"


def _around(settings: StreamSettings, at: float) -> tuple[list[Array], int]:
    """The views of the frames round that time, as 16 bits, and which of them shows at it."""
    footage = replace(joined([Path(settings.source)], at), end=at + _SECONDS)
    before: list[CapturedFrame] = []
    after: list[CapturedFrame] = []
    for event in batch_feed([(0, settings, footage)], lead=_SECONDS):
        if isinstance(event, SourceEnded) and event.problem and not before:
            raise UsageError(event.problem)
        if isinstance(event, CapturedFrame) and (event.time < 1e-3 or not before):
            before = [*before[-_FRAMES:], event]
        elif isinstance(event, CapturedFrame) and len(after) < _FRAMES:
            after.append(event)
    if not before:
        raise UsageError(f"{settings.source} has no frame near {at:g} s")
    format = before[-1].frame.format
    view = ViewStep(settings.geometry, settings.privacy, format)
    before, after = ([each for each in side if each.frame.format == format] for side in (before, after))
    frames = (convert(to_sdr(view.viewed(each.frame)[1]), depth=16) for each in (*before, *after))
    return list(map(image_from_frame, frames)), len(before) - 1


def _stretched(image: Array) -> Array:
    """One gain and one offset for all, which changes no shape."""
    low, high = np.percentile(as_grey(image), (_CLIPPED, 100 - _CLIPPED))
    return np.asarray(
        ((image - low) * 255 / max(high - low, 65535 / _MAX_GAIN)).round().clip(0, 255), np.uint8
    )

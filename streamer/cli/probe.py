"""Describing a source by what it really delivers."""

import itertools
import time

from streamer.config.stream import StreamSettings
from streamer.errors import SourceError
from streamer.logs import one_line
from streamer.media.convert import brightness
from streamer.media.frame import Format
from streamer.sources.kinds import open_source, shown_source

_FRAMES, _SECONDS = 30, 2.0


def describe_source(settings: StreamSettings) -> str:
    with open_source(settings) as source:
        info, frames = source.info, source.frames()
        first, stamp = next(frames, (None, None))
        if first is None:
            raise SourceError(f"{shown_source(settings.source)} opens, but gives no frame")
        stamps, deadline = [stamp], time.monotonic() + _SECONDS
        for _, stamp in itertools.islice(frames, _FRAMES):
            stamps.append(stamp)
            if time.monotonic() > deadline:
                break
    known = [stamp for stamp in stamps if stamp is not None]
    measured = (len(known) - 1) / (known[-1] - known[0]) if len(known) > 1 and known[-1] > known[0] else None
    rate = measured if info.live and measured else info.rate or measured
    format, luma = first.format, brightness(first)
    lines = {
        "source": one_line(shown_source(settings.source)),
        "codec": info.codec,
        "size": f"{format.width}x{format.height}",
        "pixels": _pixels(format),
        "levels": f"{luma.min()} to {luma.max()} in the first frame",
        "rate": f"{rate:.4g} fps" if rate and not info.still else None,
        "frames": "live" if info.live else info.frame_count,
        "audio": info.audio,
    }
    return "\n".join(f"{name + ':':8}{value}" for name, value in lines.items() if value is not None)


def _pixels(format: Format) -> str:
    colour = "RGB" if format.matrix == "rgb" else f"YUV {':'.join(format.chroma)}, BT.{format.matrix}"
    hdr = "" if format.transfer == "sdr" else f", HDR ({format.transfer.upper()})"
    extent = "full" if format.full_range else "limited"
    return f"{format.depth}-bit {'grey' if format.is_grey else colour}, {extent} range{hdr}"

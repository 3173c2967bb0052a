"""USB and other cameras that Linux drives, through V4L2."""

import re
from fractions import Fraction

from streamer.sources.containers import open_container
from streamer.sources.settings import Capture, SourceSettings
from streamer.sources.source import Source, SourceKind
from streamer.sources.video import Video


def _open(settings: SourceSettings, threaded: bool) -> Source:
    source, capture = settings.source, settings.capture
    name = f"/dev/video{int(source)}" if source.isdigit() else source
    container = open_container(name, name, "v4l2", _options(capture), capture.timeout, capture.decoder)
    return Video.taking_over(container, name, settings, threaded, live=True)


def _options(capture: Capture) -> dict[str, str]:
    options = {
        "video_size": capture.width and f"{capture.width}x{capture.height}",
        "framerate": capture.fps and Fraction(capture.fps).limit_denominator(1001),
        "input_format": capture.format,
    }
    return {key: str(value) for key, value in options.items() if value}


KIND = SourceKind(
    matches=re.compile(r"[0-9]{1,3}|/dev/video\d+|/dev/v4l/.+").fullmatch,
    open=_open,
    capture_keys=lambda source: ("width", "height", "fps", "format"),
    is_local=True,
)

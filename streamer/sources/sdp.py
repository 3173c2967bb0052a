"""An RTP stream that an SDP file describes."""

from pathlib import Path

from streamer.errors import UsageError, cause_of
from streamer.sources.containers import BRIEF_PROBING, open_container
from streamer.sources.settings import SourceSettings
from streamer.sources.source import Source, SourceKind
from streamer.sources.video import Video


def _open(settings: SourceSettings, threaded: bool) -> Source:
    name, timeout = settings.source, settings.capture.timeout
    options = {**BRIEF_PROBING, "protocol_whitelist": "file,udp,rtp", "listen_timeout": f"{timeout}"}
    return Video.taking_over(
        open_container(f"file:{name}", name, "sdp", options, timeout, settings.capture.decoder),
        name,
        settings,
        threaded,
        live=True,
    )


def _check_usable(settings: SourceSettings) -> None:
    try:
        description = Path(settings.source).read_bytes()
    except OSError as error:
        raise UsageError(f"cannot open {settings.source}: {cause_of(error)}") from None
    if b"m=video" not in description:
        raise UsageError(f"cannot open {settings.source}: it describes no video")


KIND = SourceKind(
    matches=lambda source: source.lower().endswith(".sdp"),
    open=_open,
    check_usable=_check_usable,
    is_path=True,
    is_local=True,
)

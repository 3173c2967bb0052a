"""The table of sources. An address is of the first kind that matches it."""

from streamer.media.ffmpeg_log import follow_log_level
from streamer.net.addresses import Url, scheme_of
from streamer.net.reach import check_reach, guard_this_thread
from streamer.sources import (
    demo,
    files,
    genicam,
    http,
    mistyped,
    network,
    onvif,
    rtsp,
    sdp,
    srt,
    stdin,
    v4l2,
    zeromq,
)
from streamer.sources.settings import SourceSettings
from streamer.sources.source import Source, SourceKind

KINDS = (
    demo.KIND,
    genicam.KIND,
    v4l2.KIND,
    stdin.KIND,
    zeromq.KIND,
    rtsp.KIND,
    onvif.KIND,
    http.KIND,
    srt.KIND,
    network.KIND,
    mistyped.KIND,
    sdp.KIND,
    files.KIND,
)


def source_kind(source: str) -> SourceKind:
    return next(kind for kind in KINDS if kind.matches(source))


def shown_source(source: str) -> str:
    """The address without its secrets."""
    return source_kind(source).shown(source)


def open_source(settings: SourceSettings, threaded: bool = False) -> Source:
    """Open a stream's source, or raise `SourceError`. `threaded` decodes on all cores, and adds delay.

    A guarded source leaves its guard on the calling thread, which should therefore do nothing else.
    """
    follow_log_level()
    if settings.capture.guarded and scheme_of(settings.source):
        check_reach(Url.parse(settings.source).server(0)[0])
        guard_this_thread()
    return source_kind(settings.source).open(settings, threaded)

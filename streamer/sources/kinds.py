"""The table of sources. An address is of the first kind that matches it."""

from streamer.sources import demo, files, genicam, network, v4l2, zeromq
from streamer.sources.settings import SourceSettings
from streamer.sources.source import Source, SourceKind

KINDS = (demo.KIND, genicam.KIND, v4l2.KIND, zeromq.KIND, network.KIND, files.KIND)


def source_kind(source: str) -> SourceKind:
    return next(kind for kind in KINDS if kind.matches(source))


def shown_source(source: str) -> str:
    """The address without its secrets."""
    return source_kind(source).shown(source)


def open_source(settings: SourceSettings, threaded: bool = False) -> Source:
    """Open a stream's source, or raise `SourceError`. `threaded` decodes on all cores, and adds delay."""
    return source_kind(settings.source).open(settings, threaded)

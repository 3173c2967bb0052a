"""Video on standard input, in any container that can be read in one pass."""

import os

from streamer.errors import UsageError
from streamer.sources.containers import BRIEF_PROBING, open_container
from streamer.sources.settings import SourceSettings
from streamer.sources.source import Source, SourceKind
from streamer.sources.video import Video


def _open(settings: SourceSettings, threaded: bool) -> Source:
    name = "standard input"
    return Video.taking_over(
        open_container("pipe:0", name, None, BRIEF_PROBING, None, settings.capture.decoder),
        name,
        settings,
        threaded,
        live=False,
    )


def _check_usable(settings: SourceSettings) -> None:
    if os.isatty(0):
        raise UsageError("the source - is standard input, and that is a terminal; pipe a video into it")


KIND = SourceKind(
    matches=lambda source: source == "-", open=_open, check_usable=_check_usable, is_file=True, is_local=True
)

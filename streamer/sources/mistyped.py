"""What was meant as a URL and is none. Taken for a path, it would be shown with its password."""

import os
from typing import NoReturn

from streamer.logs import redact
from streamer.net.addresses import is_mistyped_url
from streamer.sources.source import SourceKind


def _refuse(source: object, threaded: bool = False) -> NoReturn:
    raise ValueError("is no URL and no file; a URL begins with rtsp:// or the like, with nothing before it")


KIND = SourceKind(
    matches=lambda source: is_mistyped_url(source) and not os.path.exists(source),
    check=_refuse,
    shown=redact,
    open=_refuse,
)

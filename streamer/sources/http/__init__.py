"""Sources over HTTP: MJPEG cameras, single pictures, HLS, and any stream or file that FFmpeg can read.

We make the requests ourselves. FFmpeg checks no certificate after a redirect or for an HLS segment, and does
not tell us whether a body has a length.
"""

from streamer.net.addresses import Url, password_in_url, scheme_of, shown_url
from streamer.sources.settings import SourceSettings
from streamer.sources.source import Source, SourceKind


def _open(settings: SourceSettings, threaded: bool) -> Source:
    from streamer.sources.http.opening import open_http  # only such a stream needs its libraries

    return open_http(settings, threaded)


KIND = SourceKind(
    matches=lambda source: scheme_of(source) in ("http", "https"),
    check=lambda source: Url.parse(source).server(0),
    shown=shown_url,
    password=password_in_url,
    open=_open,
    capture_keys=lambda source: ("fps",),
)

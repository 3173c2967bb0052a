"""Cameras that are asked by ONVIF for their RTSP address, at each connection."""

from streamer.net.addresses import Url, password_in_url, scheme_of, shown_url
from streamer.sources import rtsp
from streamer.sources.network import url_of
from streamer.sources.settings import SourceSettings
from streamer.sources.source import Source, SourceKind


def _open(settings: SourceSettings, threaded: bool) -> Source:
    from streamer.sources.onvif.client import stream_address  # only such a stream needs its libraries

    url, address = url_of(settings), stream_address(settings)
    login = {"username": url.username, "password": url.password}
    return rtsp.KIND.open(settings.model_copy(update={"source": address, **login}), threaded)


KIND = SourceKind(
    matches=lambda source: scheme_of(source) == "onvif",
    check=lambda source: Url.parse(source).server(0),
    shown=shown_url,
    password=password_in_url,
    open=_open,
)

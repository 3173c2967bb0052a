"""SRT streams, as a caller or a listener."""

import contextlib
import re
from urllib.parse import unquote

from streamer.errors import LoginError, SourceError, UsageError
from streamer.net.addresses import Url, scheme_of, shown_url
from streamer.net.srt import SrtReceiver, libsrt
from streamer.sources.containers import BRIEF_PROBING, open_container
from streamer.sources.errors import source_error
from streamer.sources.network import with_host
from streamer.sources.settings import SourceSettings
from streamer.sources.source import Source, SourceKind
from streamer.sources.video import Video

_NOT_INSTALLED = "an srt:// source needs the system's libsrt; on Debian, install libsrt1.5-gnutls"
_PASSPHRASE_LENGTHS = range(10, 80)


def _options(source: str) -> dict[str, str]:
    """The options after the `?`. Others than ours are the sender's business, and are passed over."""
    pairs = (part.partition("=") for part in source.partition("?")[2].split("&"))
    return {
        "mode": "listener" if "://:" in source else "caller",
        **{key: unquote(value) for key, _, value in pairs},
    }


def _check(source: str) -> None:
    options = _options(source)
    if not Url.parse(with_host(source)).server(0)[1]:
        raise ValueError("needs a port, as in srt://HOST:9000")
    if options["mode"] not in ("caller", "listener"):
        raise ValueError("must have mode=caller or mode=listener")
    if "passphrase" in options and len(options["passphrase"].encode()) not in _PASSPHRASE_LENGTHS:
        raise ValueError("must have a passphrase of 10 to 79 characters")
    if not re.fullmatch(r"[0-9]{1,9}", options.get("latency", "0")):
        raise ValueError("must have a whole number as its latency")


def _check_installed() -> None:
    if libsrt() is None:
        raise UsageError(_NOT_INSTALLED)


def _open(settings: SourceSettings, threaded: bool) -> Source:
    if (library := libsrt()) is None:
        raise SourceError(_NOT_INSTALLED)
    url, options = Url.parse(with_host(settings.source)), _options(settings.source)
    options |= {"passphrase": settings.password} if settings.password else {}
    try:
        receiver = SrtReceiver(library, *url.server(0), options, settings.capture.timeout)
    except PermissionError:
        raise LoginError(f"cannot open {url}: the passphrase was refused") from None
    except OSError as error:
        raise source_error(error).within(f"cannot open {url}") from None
    with contextlib.ExitStack() as unless_opened:
        unless_opened.callback(receiver.close)
        container = open_container(
            receiver,
            str(url),
            None,
            {**BRIEF_PROBING, "protocol_whitelist": "none"},
            None,
            settings.capture.decoder,
        )
        video = Video.taking_over(container, str(url), settings, threaded, live=True)
        video.resources.push(unless_opened.pop_all())
        return video


KIND = SourceKind(
    matches=lambda source: scheme_of(source) == "srt",
    check=_check,
    shown=lambda source: shown_url(with_host(source)),
    password=lambda source: _options(source).get("passphrase", ""),
    open=_open,
    check_installed=_check_installed,
)

"""RTSP cameras. One that refuses a transport or its sound is asked again in another way."""

import contextlib
import re
import socket
import ssl

from streamer.errors import LoginError, SourceError
from streamer.logs import warn_once
from streamer.net.addresses import Url, password_in_url, scheme_of, shown_url
from streamer.sources.containers import BRIEF_PROBING, open_container
from streamer.sources.errors import BusyError, DigestSchemeError, HungUpError, NoPictureError, WrongPortError
from streamer.sources.network import tls_options, url_of
from streamer.sources.settings import SourceSettings
from streamer.sources.source import Source, SourceKind
from streamer.sources.video import Video

_OTHER_TRANSPORT = {"tcp": "udp", "udp": "tcp"}
_TRANSPORT_REFUSED = re.compile(r"SETUP failed: 461|Nonmatching transport")
_REFUSAL = re.compile(r"method (\w+) failed: (\d{3})")
_BUSY = ("453", "503")


def _open(settings: SourceSettings, threaded: bool) -> Source:
    url, capture = url_of(settings), settings.capture
    options = {**BRIEF_PROBING, **tls_options(url, capture), "timeout": str(round(capture.timeout * 1e6))}
    transport, audio, complaints = str(capture.rtsp_transport), settings.audio, []
    while True:
        options |= {"rtsp_transport": transport, "allowed_media_types": "video+audio" if audio else "video"}
        try:
            container = open_container(
                url.with_login(), str(url), None, options, capture.timeout, capture.decoder
            )
            break
        except LoginError:
            raise _login_fault(url, capture.timeout).within(f"cannot open {url}") from None
        except SourceError as error:
            said = " ".join(error.ffmpeg_log)
            if _TRANSPORT_REFUSED.search(said) and transport == capture.rtsp_transport:
                transport = _OTHER_TRANSPORT[transport]
                complaints.append(
                    f"it refuses {capture.rtsp_transport}, so capture.rtsp_transport becomes {transport}"
                )
            elif "SETUP failed" in said and audio:
                transport, audio, complaints = (
                    capture.rtsp_transport,
                    False,
                    ["it refuses its sound, which is left out"],
                )
            else:
                raise _explained(error, url, capture.timeout) from None
    for complaint in complaints:
        warn_once(f"{url}: {complaint}")
    return Video.taking_over(container, str(url), settings, threaded, live=True)


def _explained(error: SourceError, url: Url, timeout: float) -> SourceError:
    refusal = next(filter(None, map(_REFUSAL.search, error.ffmpeg_log)), None)
    # FFmpeg calls it all invalid data.
    if isinstance(error, NoPictureError) and not (said := _challenge(url, timeout)).startswith("RTSP/"):
        fault = WrongPortError("it does not answer in RTSP") if said else HungUpError("it hung up")
        return fault.within(f"cannot open {url}")
    if refusal is None or refusal[2] == "404":
        return error
    answer = refusal[2]  # without its words, since nothing of what a server says may be passed on
    if refusal[2] in _BUSY:
        return BusyError(f"cannot open {url}: the camera is busy ({answer}); it may have too many viewers")
    return SourceError(f"cannot open {url}: it answers {refusal[1]} with {answer}")


def _login_fault(url: Url, timeout: float) -> LoginError:
    """Why a login failed. Asking for the camera's challenge costs no attempt."""
    algorithms = re.findall(
        r'(?im)^www-authenticate: *digest.*?(?:algorithm="?([\w-]+).*)?$', _challenge(url, timeout)
    )
    # FFmpeg answers the last Digest challenge, and knows only MD5.
    if url.username and algorithms and (known := re.match(r"SHA-(256|512)", algorithms[-1].upper())):
        return DigestSchemeError(
            f"it asks for the {known[0]} Digest scheme, which we lack; set the camera to MD5"
        )
    return LoginError()


def _challenge(url: Url, timeout: float) -> str:
    request = f"DESCRIBE {url.scheme}://{url.location} RTSP/1.0\r\nCSeq: 1\r\n\r\n"
    with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
        is_plain = url.scheme == "rtsp"
        connection = stack.enter_context(
            socket.create_connection(url.server(554 if is_plain else 322), timeout)
        )
        if not is_plain:  # no secret is sent, so it does not matter who answers
            connection = stack.enter_context(ssl._create_unverified_context().wrap_socket(connection))
        connection.sendall(request.encode())
        return connection.recv(8192).decode("latin-1").replace("\r", "")
    return ""


KIND = SourceKind(
    matches=lambda source: scheme_of(source) in ("rtsp", "rtsps"),
    check=lambda source: Url.parse(source).server(0),
    shown=shown_url,
    password=password_in_url,
    open=_open,
)

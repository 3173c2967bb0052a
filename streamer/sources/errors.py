"""The ways in which a camera fails, each with its remedy in the words of somebody who installs cameras."""

import errno
import http.client
import socket
import ssl

import av

from streamer.errors import LoginError, SourceError, cause_of
from streamer.net.connect_filter import REFUSED
from streamer.net.reach import LinkLocalError
from streamer.net.tls import explain_tls


class DigestSchemeError(LoginError):
    remedy = "In the camera's security settings, set RTSP authentication to MD5."


class RefusedError(SourceError):
    remedy = (
        "Something is at that address, but not on that port. Check the port, and that RTSP or ONVIF is "
        "turned on."
    )


class NoAnswerError(SourceError):
    remedy = "Check the camera's power, its cable and its address."

    def __init__(self, text: str = "no answer in time") -> None:
        super().__init__(text)


class UnknownHostError(SourceError):
    remedy = "That name is not known here. Use the camera's IP address."


class WrongPathError(SourceError):
    remedy = "The camera answers, but the path is wrong. Choose its maker from the list, or try ONVIF."

    def __init__(self, text: str = "the server has nothing at that path") -> None:
        super().__init__(text)


class BusyError(SourceError):
    remedy = "The camera has no room for another viewer. Let the others watch this stream instead."


class CertificateError(SourceError):
    remedy = "Use rtsp:// or http:// for this camera, or name its certificate in a config file."


class NoPictureError(SourceError):
    remedy = "In the camera's video settings, choose H.264 and turn any smart codec off."


class AwaitingKeyFrameError(SourceError):
    """The source is still open, and is read again."""

    remedy = "The picture comes back with the camera's next key frame. Set a shorter interval between them."


class NotHttpError(SourceError):
    remedy = "That port may be for RTSP. Choose the camera's maker, or type its whole rtsp:// address."


class WrongPortError(SourceError):
    remedy = "Check the port. It is usually 554 for RTSP and 1935 for RTMP, and not that of the web page."


class NotOnvifError(SourceError):
    remedy = "Turn ONVIF on in the camera, and check its port. It is often 80, 8000, 8080 or 2020."


class UnpluggedError(SourceError):
    remedy = "Check that the camera is plugged in."


class NoAccessError(SourceError):
    remedy = "Add the daemon's user to the group video."


class HungUpError(SourceError):
    remedy = "The camera hung up. If that repeats, check the port and the network connection."


_BY_NUMBER: dict[int | None, type[SourceError]] = {
    errno.ECONNREFUSED: RefusedError,
    errno.EHOSTUNREACH: NoAnswerError,
    errno.ENETUNREACH: NoAnswerError,
    errno.ECONNRESET: HungUpError,
    errno.EBUSY: BusyError,
    errno.ENOENT: UnpluggedError,
    errno.ENODEV: UnpluggedError,
    errno.EACCES: NoAccessError,
}


def source_error(error: OSError | av.FFmpegError) -> SourceError:
    """The system's or FFmpeg's complaint in a user's words, without the address, which may be secret."""
    match error:
        case av.HTTPUnauthorizedError() | av.HTTPForbiddenError():
            return LoginError()
        case av.HTTPNotFoundError():
            return WrongPathError()
        case av.ExitError() | TimeoutError():
            return NoAnswerError()
        case av.InvalidDataError() | av.EOFError():
            return NoPictureError("it is not a video or an image that can be decoded")
        case http.client.RemoteDisconnected():
            return HungUpError("it hung up without an answer")
        case ssl.SSLCertVerificationError():
            return CertificateError(explain_tls(error))
        case ssl.SSLError():
            return SourceError(explain_tls(error))
        case socket.gaierror():
            return UnknownHostError(cause_of(error))
        case _ if error.errno == REFUSED:
            return LinkLocalError()
    return _BY_NUMBER.get(error.errno, SourceError)(cause_of(error))

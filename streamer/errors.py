"""Failures that are told to the user in one line, without a traceback."""

from collections.abc import Sequence
from typing import Self


class StreamerError(Exception):
    """Something failed while running."""

    exit_status = 1
    remedy: str | None = None  # what to do about it, where the console has room to say so


class KilledError(StreamerError):
    """The work was stopped from outside, by a signal."""


class UsageError(StreamerError):
    """The command cannot work as it was given."""

    exit_status = 2


class SettingsError(UsageError, ValueError):
    """A setting is unknown or has a value that is not allowed."""


class SourceError(StreamerError):
    """A source cannot be opened or read. `sources/errors.py` has its kinds."""

    ffmpeg_log: Sequence[str] = ()  # the errors that FFmpeg logged meanwhile

    def within(self, what_failed: str) -> Self:
        """The same error, after words such as "cannot open rtsp://…"."""
        self.args = (f"{what_failed}: {self}",)
        return self


class LoginError(SourceError):
    """A camera or a server has refused our login. Trying again soon could get the account locked."""

    remedy = "Use the password of the camera's own web page. Some cameras have a separate user for ONVIF."

    def __init__(self, text: str = "the login was refused; check username and password") -> None:
        super().__init__(text)


class OutputError(StreamerError):
    """An output cannot be opened or written."""


def cause_of(error: BaseException) -> str:
    """An error of the system or of FFmpeg in words, without the path or address, which may be secret."""
    cause = str(getattr(error, "strerror", None) or error)
    return cause[:1].lower() + cause[1:]

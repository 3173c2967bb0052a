"""Failures that are told to the user in one line, without a traceback."""


class StreamerError(Exception):
    """Something failed while running."""

    exit_status = 1


class KilledError(StreamerError):
    """The work was stopped from outside, by a signal."""


class UsageError(StreamerError):
    """The command cannot work as it was given."""

    exit_status = 2


class SettingsError(UsageError, ValueError):
    """A setting is unknown or has a value that is not allowed."""


class SourceError(StreamerError):
    """A source cannot be opened or read."""


class LoginError(SourceError):
    """A camera or a server has refused our login. Trying again soon could get the account locked."""


class OutputError(StreamerError):
    """An output cannot be opened or written."""


def cause_of(error: BaseException) -> str:
    """An error of the system or of FFmpeg in words, without the path or address, which may be secret."""
    cause = str(getattr(error, "strerror", None) or error)
    return cause[:1].lower() + cause[1:]

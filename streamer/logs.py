"""Logging to standard error, and the one place where secrets are taken out of text."""

import logging
import re
import sys
from urllib.parse import quote

HIDDEN = "***"

_PASSWORD_IN_URL = re.compile(r"(\b[a-z][a-z0-9+]*://[^\s:/]*:)\S*@", re.IGNORECASE)
_SECRET_IN_QUERY = re.compile(
    r"([?&;/_](?:[a-z_]*(?:pass(?:word|wd)?|pwd|token|secret|key)|auth|loginpas|sig)=)[^&\s]+", re.IGNORECASE
)
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_secrets: set[str] = set()


def keep_secret(secret: str) -> None:
    """Have `redact` hide this text wherever it stands."""
    if len(secret) >= 4:  # hiding every "1" or "cam" would garble all else, and so give it away
        _secrets.update((secret, quote(secret, safe=""), repr(secret)[1:-1]))


def redact(text: str) -> str:
    for secret in sorted(_secrets, key=len, reverse=True):
        text = text.replace(secret, HIDDEN)
    return _SECRET_IN_QUERY.sub(rf"\1{HIDDEN}", _PASSWORD_IN_URL.sub(rf"\1{HIDDEN}@", text))


def one_line(text: str) -> str:
    """Safe for a terminal or a log: a file's name can hold line breaks and escape codes."""
    printable = redact(text).encode(errors="backslashreplace").decode()
    return _CONTROL_CHARACTERS.sub(lambda match: repr(match[0])[1:-1], printable)


class _StandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        severity = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        text = f"{severity}{one_line(record.getMessage())}\n"
        if record.exc_info:
            text += redact(logging.Formatter().formatException(record.exc_info)) + "\n"
        try:
            sys.stderr.write(text)  # looked up each time, since a progress bar stands in for it
            sys.stderr.flush()
        except OSError:
            self.handleError(record)


def start_logging() -> None:
    logging.basicConfig(level=logging.WARNING, handlers=[_StandardError()], force=True)
    logging.getLogger("streamer").setLevel(logging.INFO)

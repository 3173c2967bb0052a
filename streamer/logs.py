"""Logging to standard error, and the one place where secrets are taken out of text."""

import contextlib
import json
import logging
import os
import re
import sys
import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from urllib.parse import quote

log = logging.getLogger(__name__)

HIDDEN = "***"

_PRIORITIES = {"critical": 2, "error": 3, "warning": 4, "debug": 7}  # syslog's
_FIRST_PERIOD, _MAX_PERIOD = 60.0, 3600.0  # seconds between summaries
_NEW_FAULTS_IN_A_PERIOD = 5
# USER:PASSWORD@, after a scheme or without one.
_PASSWORD_IN_URL = re.compile(
    r"(\b[a-z][a-z0-9+]*:/+[^\s:/]*:|(?<![^\s\"'(<=\[])[^\s:/@]+:(?!/))\S+@", re.IGNORECASE
)
_SECRET_IN_QUERY = re.compile(
    r"([?&;/_](?:[a-z_]*(?:pass(?:word|wd|phrase)?|pwd|token|secret|key)|auth|loginpas|sig)=)"
    # It may hold a raw &, so it ends only at a key that cameras are known to have.
    r"\S+?(?=&(?:user(?:name)?|usr|channel|stream|subtype|action|resolution|src|mode|latency|profile|view)="
    r"|\s|$)",
    re.IGNORECASE,
)
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_secrets: dict[str, str] = {}  # each with what is shown in its place


def hide_secret(secret: str) -> None:
    """Have `redact` hide this text wherever it stands, or if it is a common one, in any login."""
    if len(secret) >= 4 and not _is_in_our_words(secret):
        _secrets.update(dict.fromkeys((secret, quote(secret, safe=""), repr(secret)[1:-1]), HIDDEN))
    elif secret:  # hiding every "1" or "password" would garble all else, and so give it away
        _secrets[f":{secret}@"] = f":{HIDDEN}@"


@lru_cache(maxsize=1024)
def _is_in_our_words(text: str) -> bool:
    wanted = text.encode(errors="replace")
    return text.isalpha() and any(wanted in path.read_bytes() for path in Path(__file__).parent.rglob("*.py"))


def hide_passwords_in(value: object) -> None:
    """Hide whatever looks like the password of a URL, in any text within `value`, however it is mistyped."""
    if isinstance(value, dict):
        value = [*value, *value.values()]
    if isinstance(value, list | tuple):
        for each in value:
            hide_passwords_in(each)
    elif isinstance(value, str) and "@" in value:
        start = re.search(r"(?i)(rtsp|rtmp|http|mqtt|onvif)s?:?/+|^(srt|udp|tcp|zmq\+\w+)://", value)
        login = value[start.end() if start else 0 : value.rindex("@")]
        hide_secret(login.partition(":")[2])


def redact(text: str) -> str:
    for secret in sorted(_secrets, key=len, reverse=True):
        text = text.replace(secret, _secrets[secret])
    return _SECRET_IN_QUERY.sub(rf"\1{HIDDEN}", _PASSWORD_IN_URL.sub(rf"\1{HIDDEN}@", text))


def one_line(text: str) -> str:
    """Safe for a terminal or a log: a file's name can hold line breaks and escape codes."""
    printable = redact(text).encode(errors="backslashreplace").decode()
    return _CONTROL_CHARACTERS.sub(lambda match: repr(match[0])[1:-1], printable)


class _StandardError(logging.Handler):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json, self._to_journal = as_json, _is_journal()

    def emit(self, record: logging.LogRecord) -> None:
        if record.name.startswith("libav."):  # what FFmpeg calls an error is a detail of ours
            record.msg, record.levelno, record.levelname = f"ffmpeg: {record.msg}", logging.DEBUG, "DEBUG"
        message, level = one_line(record.getMessage()), record.levelname.lower()
        trace = redact(logging.Formatter().formatException(record.exc_info)) if record.exc_info else ""
        if self._as_json:
            moment = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
            fields = {"time": moment, "level": level, "pid": record.process, "message": message}
            lines = [json.dumps({**fields, **({"traceback": trace} if trace else {})})]
        else:
            lines = [
                f"{level}: {message}" if record.levelno != logging.INFO else message,
                *trace.splitlines(),
            ]
        priority = f"<{_PRIORITIES.get(level, 6)}>" if self._to_journal else ""
        with contextlib.suppress(OSError):  # a full disk under the log is no reason to stop
            # Looked up each time, since a progress bar stands in for it.
            sys.stderr.write("".join(f"{priority}{line}\n" for line in lines))
            sys.stderr.flush()


def _is_journal() -> bool:
    with contextlib.suppress(OSError):
        stream = os.fstat(2)
        return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
    return False


def start_logging(as_json: bool = False, debug: bool = False) -> None:
    logging.basicConfig(level=logging.WARNING, handlers=[_StandardError(as_json)], force=True)
    logging.getLogger("streamer").setLevel(logging.DEBUG if debug else logging.INFO)
    logging.getLogger("libav").setLevel(logging.DEBUG if debug else logging.CRITICAL)
    logging.getLogger("urllib3").setLevel(logging.ERROR)  # it warns of every odd header
    logging.captureWarnings(True)
    threading.excepthook = lambda failure: log.error("a thread crashed", exc_info=failure.exc_value)


class ThrottledLog:
    """A fault that may repeat for months: logged when it is new, then summed up ever more rarely."""

    def __init__(self, subject: str, clock: Callable[[], float] = time.monotonic) -> None:
        self.problem: str | None = None
        self._subject, self._clock = subject, clock
        self._logged = False  # whether the log's last word is of a fault
        self._unlogged = 0
        self._period_start, self._period, self._lines_left = clock(), _FIRST_PERIOD, _NEW_FAULTS_IN_A_PERIOD

    def report(self, problem: str, remedy: str = "trying again", trace: BaseException | None = None) -> None:
        is_new, self.problem = redact(problem) != self.problem, redact(problem)
        elapsed = self._clock() - self._period_start
        if elapsed >= self._period:
            if self._unlogged:
                log.warning(
                    "%s: %s (%d times in %.0f min)", self._subject, problem, self._unlogged + 1, elapsed / 60
                )
                self._logged = True
            self._period = min(4 * self._period, _MAX_PERIOD) if self._unlogged else _FIRST_PERIOD
            summed_up, self._unlogged = self._unlogged > 0, 0
            self._period_start, self._lines_left = self._clock(), _NEW_FAULTS_IN_A_PERIOD
            if summed_up:
                return
        if is_new and self._lines_left:  # a fault that comes and goes is news each time, but not for ever
            self._lines_left -= 1
            self._logged = True
            log.warning("%s: %s; %s", self._subject, problem, remedy, exc_info=trace)
        else:
            self._unlogged += 1

    def clear(self, news: str = "working again") -> None:
        if self._logged:
            log.info("%s: %s", self._subject, news)
        self.problem, self._logged = None, False


@lru_cache(maxsize=1024)
def warn_once(message: str) -> None:
    """For what would be said again at each connection."""
    log.warning("%s", message)

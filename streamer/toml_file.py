"""Reading TOML as editors really save it."""

import codecs
import logging
import re
import tomllib
from pathlib import Path
from typing import Any

from streamer.errors import SettingsError

log = logging.getLogger(__name__)

_LARGEST = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# The line itself is never quoted: it may hold a password.
_LIKELY_CAUSES = (
    (r"^\s*```", "it is a code fence, copied along with the text; remove it"),
    (r"=\s*\[?\s*[“”„‘’«»]|[“”‘’]\s*(#.*)?$", 'it has curly quotes; use straight ones: "'),  # noqa: RUF001
    (r"=\s*[-+]?\d+,\d", "it has a decimal comma; write 2.5, not 2,5"),
    (r'"[^"]*\\', "a backslash within \"…\" starts an escape; use forward slashes, or 'single quotes'"),
    (r"[\u00a0\u200b\u202f\u3000\ufeff]", "it has a no-break or invisible space; type a plain one"),
    (r"=\s*(True|False|TRUE|FALSE|[Yy]es|[Nn]o|[Oo]n|[Oo]ff)\s*(#.*)?$", "a switch is true or false"),
    (r"=\s*[A-Za-z/]", "text needs quotes round it"),
)


def read_text(path: Path) -> str:
    """A small text file, in UTF-8, UTF-16 or Windows-1252, with any line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST + 1)
    except OSError as error:
        raise SettingsError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > _LARGEST:
        raise SettingsError(f"{path} is over 1 MB, too large to be what it is meant for")
    for encoding in _likely_encodings(data):
        try:
            text = re.sub(r"\r\n?", "\n", data.decode(encoding))
        except UnicodeDecodeError:
            continue
        if encoding == "cp1252":  # one code page cannot be told from another
            log.warning("%s is read as Windows-1252; if its letters come out wrong, save it as UTF-8", path)
        return text
    raise SettingsError(f"{path} is not text; save it as UTF-8")


def _likely_encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    if 0 in data[:2]:
        return ("utf-16-be" if data[0] == 0 else "utf-16-le",)
    return "utf-8-sig", "cp1252"


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise SettingsError(f"{path}: its lists or tables are nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        lines = text.rstrip("\n").split("\n")
        found = re.search(r" \(at line (\d+), column \d+\)", str(error))
        number = min(int(found[1]), len(lines)) if found else len(lines)
        causes = (cause for pattern, cause in _LIKELY_CAUSES if re.search(pattern, lines[number - 1]))
        complaint = str(error).partition(" (at ")[0]
        cause = "this key is set twice" if "overwrite" in complaint else next(causes, complaint.lower())
        raise SettingsError(f"{path}, line {number}: {cause}") from None

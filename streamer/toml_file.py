"""Reading TOML as editors really save it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from streamer.errors import SettingsError
from streamer.files import read_text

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

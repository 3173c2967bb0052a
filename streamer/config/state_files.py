"""Small files in the state folder that hold secrets."""

import json
from pathlib import Path
from typing import Any

from streamer.errors import OutputError, SettingsError, cause_of
from streamer.files import write_whole

_VERSION = 1


def read_state(path: Path) -> dict[str, Any] | None:
    """What is stored, or None. A file that cannot be read is an error, so that it is never replaced."""
    try:
        stored = json.loads(path.read_bytes())
        if stored.pop("version") != _VERSION:
            raise SettingsError(f"{path} is of a later release of streamer")
        return dict(stored)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise SettingsError(f"cannot read {path}: {cause_of(error)}") from None
    except (json.JSONDecodeError, UnicodeError, LookupError, TypeError, AttributeError):
        raise SettingsError(f"{path} is damaged; mend it or remove it") from None


def write_state(path: Path, values: dict[str, Any]) -> None:
    """Replace a file whole, so that only our user can read it. Raises `OutputError`."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, json.dumps({"version": _VERSION, **values}, indent=2).encode(), 0o600)
    except OSError as error:
        raise OutputError(f"cannot write {path}: {cause_of(error)}; check state_dir") from None

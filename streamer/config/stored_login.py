"""The login of `--network`, for those who write no config.

It is kept as it is and not as a hash, since Digest and ONVIF logins cannot be checked without it.
"""

import os
import secrets
import sys
from pathlib import Path

from streamer.config.state_files import read_state, write_state
from streamer.errors import SettingsError

USERNAME = "admin"
_LETTERS = "abcdefghjkmnpqrstuvwxyz23456789"  # none that is mistaken for another, or needs escaping in a URL
_LENGTH = 16  # 79 bits, and as many characters as most recorders take


def user_state_folder() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"), "streamer")  # noqa: PTH111


def login_path(state_dir: str | None) -> Path:
    return Path(state_dir or os.environ.get("STATE_DIRECTORY") or user_state_folder(), "login.state")


def stored_login(path: Path) -> dict[str, str]:
    """The username and password. The first time, one is made up, and shown unless a log would keep it."""
    if (login := read_login(path)) is None:
        login = store_login(path, None)
        show_login(path, login, is_logged="STREAMER_IN_CONTAINER" in os.environ)
    return login


def read_login(path: Path) -> dict[str, str] | None:
    if (stored := read_state(path)) is None:
        return None
    if not all(isinstance(stored.get(key), str) and stored[key] for key in ("username", "password")):
        raise SettingsError(f"{path} is damaged; run `streamer password` to make another")
    return {key: stored[key] for key in ("username", "password")}


def store_login(path: Path, password: str | None) -> dict[str, str]:
    login = {
        "username": USERNAME,
        "password": password or "".join(secrets.choice(_LETTERS) for _ in range(_LENGTH)),
    }
    write_state(path, login)
    return login


def show_login(path: Path, login: dict[str, str], is_logged: bool = False) -> None:
    if is_logged or ("JOURNAL_STREAM" in os.environ and not sys.stdout.isatty()):
        print(f"the password of {USERNAME} is in {path}; `streamer password --show` shows it", flush=True)
    else:
        print(f"user:     {login['username']}\npassword: {login['password']}")
        print("`streamer password --show` shows it again, and `streamer password` makes another.", flush=True)

"""The logins of `--network`, for those who write no config: the owner's, and one that may only look.

They are kept as they are and not as hashes, since Digest and ONVIF logins cannot be checked without them.
Each has its own file, so a new password for the owner locks no recorder out.
"""

import contextlib
import os
import secrets
import sys
from pathlib import Path

from streamer.config.box import box_name
from streamer.config.state_files import read_state, write_state
from streamer.errors import SettingsError, StreamerError

OWNER, VIEWER = "admin", "viewer"
_FILES = {OWNER: "login.state", VIEWER: "viewer.state"}
_ADVICE = {
    OWNER: "`streamer password --show` shows it again, and `streamer password` makes another.",
    VIEWER: "That one may only look, so give it to recorders.",
}
_LETTERS = "abcdefghjkmnpqrstuvwxyz23456789"  # none that is mistaken for another, or needs escaping in a URL
_LENGTH = 16  # 79 bits, and as many characters as most recorders take


def user_state_folder() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"), "streamer")  # noqa: PTH111


def box_folder(state_dir: str | None) -> Path:
    """For what all of a user's setups share."""
    return Path(state_dir or os.environ.get("STATE_DIRECTORY") or user_state_folder())


class StoredLogin:
    def __init__(self, state_dir: str | None, user: str) -> None:
        self._user = user
        self.path = box_folder(state_dir) / _FILES[user]

    def read(self) -> dict[str, str] | None:
        """The username and the password, if there are any yet."""
        if (stored := read_state(self.path)) is None:
            return None
        if not all(isinstance(stored.get(key), str) and stored[key] for key in ("username", "password")):
            raise SettingsError(f"{self.path} is damaged; remove it, and another login is made")
        return {key: stored[key] for key in ("username", "password")}

    def make(self, password: str | None = None) -> dict[str, str]:
        password = password or "".join(secrets.choice(_LETTERS) for _ in range(_LENGTH))
        if self._user == OWNER and not os.path.exists(self.path):
            with contextlib.suppress(StreamerError):  # the daemon tells of that
                box_name(self.path.parent)
        write_state(self.path, login := {"username": self._user, "password": password})
        return login

    def show(self, login: dict[str, str], is_logged: bool = False) -> None:
        """Print it, unless a log would keep it."""
        if is_logged or ("JOURNAL_STREAM" in os.environ and not sys.stdout.isatty()):
            print(f"the password of {self._user} is in {self.path}; `streamer password --show` shows it")
        else:
            print(f"user:     {login['username']}\npassword: {login['password']}")
            print(_ADVICE[self._user])
        sys.stdout.flush()

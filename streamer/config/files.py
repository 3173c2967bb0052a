"""Settings that name files: where their paths start from, and the passwords that they hold."""

import logging
import os
import re
from pathlib import Path
from typing import Any, TypeVar

from streamer.config.daemon import Login
from streamer.config.stream import StreamSettings
from streamer.errors import SettingsError
from streamer.events.settings import Report
from streamer.files import read_text
from streamer.logs import HIDDEN, hide_secret
from streamer.net.addresses import is_mistyped_url, scheme_of, trimmed
from streamer.sources.kinds import source_kind

log = logging.getLogger(__name__)
HasPassword = TypeVar("HasPassword", bound=StreamSettings | Login | Report)

_TARGET_KEYS = ("outputs", "targets")
_CREDENTIALS = "$CREDENTIALS_DIRECTORY/"


def anchored(values: Any, folder: Path, in_service: bool = True, place: str = "") -> Any:
    """`values` with every path made to start from `folder`, wherever we were started.

    Unless we are `in_service`, a credential that only systemd can give us is left as it is.
    """
    if isinstance(values, dict):
        return {
            key: anchored(value, folder, in_service, f"{place}.{key}".lstrip("."))
            for key, value in values.items()
        }
    if isinstance(values, list):
        return [anchored(value, folder, in_service, place) for value in values]
    key = place.rpartition(".")[2]
    if not (values and isinstance(values, str)):
        return values
    if not (
        _is_path(key, trimmed(values))
        or (key == "source" and is_mistyped_url(values) and os.path.exists(folder / values))
    ):
        return values
    if re.search(r"[\x00-\x1f]", values):
        cause = 'a backslash within "…" starts an escape, so use forward slashes'
        raise SettingsError(f"{place}: holds a control character; {cause}")
    if values.startswith(_CREDENTIALS):
        if not os.path.isdir(os.environ.get("CREDENTIALS_DIRECTORY", "")):
            if not in_service:
                log.info("%s: this credential can be checked only inside the service", place)
                return values
            raise SettingsError(
                f"{place}: $CREDENTIALS_DIRECTORY is not set; systemd's LoadCredential= sets it"
            )
        return str(Path(os.environ["CREDENTIALS_DIRECTORY"], values.removeprefix(_CREDENTIALS)))
    # What only root may read reaches a service as a credential: secrets/gate as secrets_gate.
    credentials = os.environ.get("CREDENTIALS_DIRECTORY")
    if credentials and os.path.isfile(loaded := Path(credentials, values.replace("/", "_"))):
        return str(loaded)
    if values.startswith("~/"):
        folder, values = Path.home(), values[2:]
    start = str(folder.absolute())
    return str(Path(start.replace("%", "%%") if key in _TARGET_KEYS else start, values))


def _is_path(key: str, value: str) -> bool:
    if key == "source":
        return source_kind(value).is_path
    is_url = scheme_of(value) or is_mistyped_url(value)
    return key.endswith(("_file", "_files", "_dir")) or (key in _TARGET_KEYS and not is_url)


def is_out_of_reach(*paths: str | None) -> bool:
    """Whether any is a credential that only the service can read."""
    return any(path and path.startswith(_CREDENTIALS) for path in paths)


def with_password(settings: HasPassword, place: str = "") -> HasPassword:
    """The settings with their password read from its file, and hidden from the log."""
    password = settings.password
    if is_out_of_reach(settings.password_file) and password is None:
        password = HIDDEN
    elif settings.password_file is not None:
        if password is not None:
            raise SettingsError(f"{place}password_file: give either it or password, not both")
        try:
            password = read_text(Path(settings.password_file)).rstrip("\n")
        except SettingsError as error:
            raise SettingsError(f"{place}password_file: {error}") from None
        if not password:
            raise SettingsError(f"{place}password_file: {settings.password_file} is empty")
    hide_secret(password or "")
    return settings.model_copy(update={"password": password})  # type: ignore[return-value]

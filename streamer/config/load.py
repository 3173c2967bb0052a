"""Laying the settings over one another: preset, `[defaults]`, `[streams.NAME]`, command line."""

import logging
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from streamer.config.addresses import Url, source_kind
from streamer.config.schema import MOST_STREAMS, Config, DaemonSettings, StreamSettings
from streamer.config.toml_file import read_text, read_toml
from streamer.enhancement.presets import over_preset
from streamer.enhancement.validation import merged, validated, way_out
from streamer.errors import SettingsError
from streamer.logs import keep_secret

log = logging.getLogger(__name__)

MAIN = "main"
_TOP_LEVEL_KEYS = (*DaemonSettings.model_fields, "defaults", "streams")
_TEXT_KEYS = ("source", "username", "password", "password_file")


@dataclass(frozen=True)
class CommandLine:
    file: Path | None = None
    source: str | None = None
    preset: str | None = None
    assignments: Sequence[str] = ()
    workers: int | None = None
    listen: str | None = None
    loop: bool = False


def load_config(given: CommandLine, only_main: bool = False) -> Config:
    """`only_main` gives just the command line's stream, which takes on the file's if that has only one."""
    values = read_toml(given.file) if given.file else {}
    for key in values.keys() - _TOP_LEVEL_KEYS:
        misplaced = "it is a stream's key, so put it under [defaults] or [streams.NAME]"
        advice = misplaced if key in StreamSettings.model_fields else way_out(key, _TOP_LEVEL_KEYS)
        raise SettingsError(f"{key}: unknown key; {advice}")
    folder = given.file.parent if given.file else Path()
    defaults = _anchored(values.pop("defaults", {}), "defaults", folder)
    tables = _stream_tables(values.pop("streams", {}), folder)
    daemon = validated(DaemonSettings, merged(values, _daemon_overrides(given)))
    overrides = _stream_overrides(given)

    if only_main and len(tables) > 1 and MAIN not in tables:
        log.warning("%s has several streams and none is named main, so only its [defaults] apply", given.file)
    if only_main:
        tables = {MAIN: next(iter(tables.values())) if len(tables) == 1 else tables.get(MAIN, {})}
    if given.source is not None:
        main = {**tables.pop(MAIN, {}), "source": given.source}
        tables = {MAIN: main, **tables}
    elif not tables:
        tables = {MAIN: {"source": defaults.get("source", "demo")}}
    streams = {
        name: _stream(name, defaults, table, overrides, bool(given.file)) for name, table in tables.items()
    }
    return Config(daemon, streams)


def _stream(
    name: str, defaults: dict[str, Any], table: dict[str, Any], overrides: dict[str, Any], from_file: bool
) -> StreamSettings:
    layers = (("defaults", defaults), (f"streams.{name}" if from_file else "", table), ("", overrides))
    try:
        return _with_password(
            validated(StreamSettings, over_preset(merged(*(values for _, values in layers))))
        )
    except SettingsError as error:
        keys = str(error).partition(": ")[0].split(".")
        place = next((place for place, values in reversed(layers) if _holds(values, keys)), layers[1][0])
        raise SettingsError(f"{place}.{error}" if place else str(error)) from None


def _holds(values: Any, keys: list[str]) -> bool:
    return not keys or (
        isinstance(values, Mapping) and keys[0] in values and _holds(values[keys[0]], keys[1:])
    )


def _with_password(stream: StreamSettings) -> StreamSettings:
    if stream.password_file is not None:
        if stream.password is not None:
            raise SettingsError("password_file: give either it or password, not both")
        try:
            stream = stream.model_copy(
                update={"password": read_text(Path(stream.password_file)).rstrip("\n")}
            )
        except SettingsError as error:
            raise SettingsError(f"password_file: {error}") from None
    keep_secret(stream.password or "")
    if source_kind(stream.source) == "network":
        keep_secret(Url.parse(stream.source).password)
    return stream


def _table(value: Any, place: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        example = "streams.NAME" if place == "streams" else place
        raise SettingsError(f"{place}: must be a table, written [{example}]")
    return value


def _stream_tables(value: Any, folder: Path) -> dict[str, dict[str, Any]]:
    tables = _table(value, "streams")
    if len(tables) > MOST_STREAMS:
        raise SettingsError(f"streams: there are {len(tables)}, and one daemon takes at most {MOST_STREAMS}")
    for name, table in tables.items():
        if name in StreamSettings.model_fields and not isinstance(table, dict):
            raise SettingsError(f"streams.{name}: a stream needs a name, as in [streams.gate]")
        if not re.fullmatch(r"\w[\w.-]{0,63}", name):
            raise SettingsError(
                f"streams.{name}: a name is part of URLs; use up to 64 letters, digits, _ . or -"
            )
    return {name: _anchored(table, f"streams.{name}", folder) for name, table in tables.items()}


def _anchored(values: Any, place: str, folder: Path) -> dict[str, Any]:
    """Paths in a file start from that file's folder, wherever the daemon is started."""
    stream = _table(values, place)
    capture = stream.get("capture")
    for table, key in ((stream, "source"), (stream, "password_file"), (capture, "ca_file")):
        path = table.get(key) if isinstance(table, dict) else None
        if isinstance(path, str) and re.search(r"[\x00-\x1f]", path):
            cause = 'a backslash within "…" starts an escape, so use forward slashes'
            raise SettingsError(f"{place}.{key}: holds a control character; {cause}")
        if table and path and isinstance(path, str) and (key != "source" or source_kind(path) == "path"):
            table[key] = str(
                (folder / (Path.home() / path[2:] if path.startswith("~/") else path)).absolute()
            )
    return stream


def _daemon_overrides(given: CommandLine) -> dict[str, Any]:
    workers = {} if given.workers is None else {"workers": given.workers}
    return merged(workers, {} if given.listen is None else {"http": {"listen": given.listen}})


def _stream_overrides(given: CommandLine) -> dict[str, Any]:
    preset = {} if given.preset is None else {"preset": given.preset}
    return merged(preset, {"loop": True} if given.loop else {}, *map(_assignment, given.assignments))


def _assignment(text: str) -> dict[str, Any]:
    key, equals, written = (part.strip() for part in text.partition("="))
    if not equals or not all(key.split(".")):
        raise SettingsError(f"--set {key}: must be KEY=VALUE, such as contrast.method=clahe")
    if key.split(".")[0] in DaemonSettings.model_fields:
        raise SettingsError(f"--set {key}: that is not a stream's key; put it in a config file")
    value: Any
    try:
        value = tomllib.loads(f"value = {written}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        value = written
    if key in _TEXT_KEYS and not written.startswith(("'", '"')):  # the password 1234 is text
        value = written
    for part in reversed(key.split(".")):
        value = {part: value}
    return dict(value)

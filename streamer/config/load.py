"""Laying the settings over one another: preset, `[defaults]`, `[streams.NAME]`, command line."""

import hashlib
import logging
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from streamer.config.daemon import MAX_STREAMS, Config, DaemonSettings
from streamer.config.files import anchored, with_password
from streamer.config.mistakes import refuse_daemon_keys, refuse_what_is_no_source
from streamer.config.names import NAME_RULE, is_name
from streamer.config.recipes import TABLES, in_force, recipes_of
from streamer.config.serving import check_serving
from streamer.config.stored_login import OWNER, VIEWER, StoredLogin, user_state_folder
from streamer.config.stream import StreamSettings
from streamer.enhancement.presets import over_preset, picture_settings
from streamer.enhancement.settings import PictureSettings
from streamer.errors import OutputError, SettingsError, UsageError
from streamer.logs import hide_passwords_in, hide_secret
from streamer.net.addresses import host_and_port, is_loopback, trimmed
from streamer.sources.kinds import shown_source, source_kind
from streamer.sources.settings import CAMERA_KEYS
from streamer.toml_file import read_toml
from streamer.validation import merged, suggestion, validated

log = logging.getLogger(__name__)

Tables = dict[str, dict[str, Any]]

MAIN = "main"
_TOP_LEVEL_KEYS = (*DaemonSettings.model_fields, "defaults", "streams")
_FLAGS = {
    "http.listen": "--listen",
    "rtsp.listen": "--rtsp-listen",
    "workers": "--workers",
    "onvif.enabled": "--onvif",
    "http.edit_streams": "--edit-streams",
    "log_level": "--debug",
}
_TEXT_KEYS = ("source", "username", "password", "password_file", "report.password", "recipe")


@dataclass(frozen=True)
class CommandLine:
    file: Path | None = None
    source: str | None = None
    preset: str | None = None
    assignments: Sequence[str] = ()
    workers: int | None = None
    listen: str | None = None
    loop: bool = False
    rtsp_listen: str | None = None
    outputs: Sequence[str] = ()
    reports: Sequence[str] = ()
    on_a_cluster: bool = False
    debug: bool = False
    network: bool = False
    onvif: bool = False
    edit_streams: bool = False
    only_checking: bool = False  # perhaps outside the service, and so without its credentials


def load_config(given: CommandLine, only_main: bool = False) -> Config:
    """Read and validate the config file and the command line.

    With `only_main` there is just the command line's stream. It takes the settings of the file's stream, if
    the file has only one.
    """
    values = read_toml(given.file) if given.file else {}
    hide_passwords_in(values)
    is_blank = bool(given.file) and not values
    values = anchored(values, given.file.parent, not given.only_checking) if given.file else {}
    for key in values.keys() - _TOP_LEVEL_KEYS:
        misplaced = "it is a stream's key, so put it under [defaults] or [streams.NAME]"
        advice = misplaced if key in StreamSettings.model_fields else suggestion(key, _TOP_LEVEL_KEYS)
        raise SettingsError(f"{key}: unknown key; {advice}")
    defaults = _table(values.pop("defaults", {}), "defaults")
    listed = _stream_tables(values.pop("streams", {}), given.on_a_cluster)
    for place, table in (
        ("defaults", defaults),
        *((f"streams.{name}", each) for name, each in listed.items()),
    ):
        refuse_daemon_keys(place, table)
    refuse_what_is_no_source(given.source)
    is_blank |= bool(given.file) and not (listed or "source" in defaults or given.source)
    tables = _tables_to_run(listed, defaults, given, only_main)
    network = _network_overrides(validated(DaemonSettings, values)) if given.network else {}
    daemon = _with_logins(
        validated(DaemonSettings, merged(_daemon_defaults(given), values, network, _daemon_overrides(given)))
    )
    if given.on_a_cluster and daemon.modbus.listen:
        raise SettingsError(
            "modbus.listen: a PLC needs its stream to stay in one place, so use `streamer run`"
        )
    shows_demo = not (listed or "source" in defaults or given.source)
    if shows_demo and given.file and not daemon.http.edit_streams:
        log.warning("%s has no [streams.NAME], so the stream is the demo", given.file)
    overrides, streams, chosen = _stream_overrides(given), {}, {}
    with_targets = _taker_of_targets(tables, given)
    for name, table in tables.items():
        layers = [("defaults", defaults), (f"streams.{name}" if given.file else "", table), ("", overrides)]
        written = merged(defaults, table, overrides)
        if name == with_targets:
            written = _extended(
                _extended(written, ["outputs"], given.outputs), ["report", "targets"], given.reports
            )
        streams[name] = stream_settings(name, written, layers)
        if given.on_a_cluster and streams[name].source == "-":
            raise SettingsError(f"streams.{name}.source: a cluster's nodes cannot read standard input")
        chosen[name] = chosen_keys(written)
    template = None if given.on_a_cluster else merged(defaults, overrides)
    config = Config(daemon, streams, chosen, _state_folder(daemon, given), is_blank, shows_demo, template)
    config = replace(config, made_viewer="read_only" in network.get("auth", ()))
    if not only_main:
        check_serving(config)
    return config


def chosen_keys(written: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in written.items() if key in (*PictureSettings.model_fields, "recipes")}


def load_for_files(given: CommandLine, with_mask: bool) -> Config:
    """`with_mask` says whether a mask or an overlay is to be written."""
    config = load_config(given, only_main=True)
    if with_mask and config.streams[MAIN].segment.method == "none":
        raise UsageError("--mask and --overlay need a segmentation; add, say, --set segment.method=otsu")
    return config


def load_for_teaching(given: CommandLine) -> StreamSettings:
    """The settings of the config's stream. If those inspect nothing, the preset is `inspection`."""
    stream = load_config(given, only_main=True).streams[MAIN]
    if not stream.inspect.is_on and not given.preset:
        stream = load_config(replace(given, preset="inspection"), only_main=True).streams[MAIN]
    if not stream.inspect.is_on or stream.segment.method == "none":
        raise UsageError("these settings inspect nothing; use --preset inspection")
    return stream


def _tables_to_run(tables: Tables, defaults: dict[str, Any], given: CommandLine, only_main: bool) -> Tables:
    if only_main and len(tables) > 1 and MAIN not in tables:
        log.warning("%s has several streams and none is named main, so only its [defaults] apply", given.file)
    if only_main:
        tables = {MAIN: next(iter(tables.values())) if len(tables) == 1 else tables.get(MAIN, {})}
    if given.source is not None:
        main = {**tables.pop(MAIN, {}), "source": given.source}
        tables = {MAIN: main, **tables}
    elif not tables:
        tables = {MAIN: {"source": defaults.get("source", "demo")}}
    return tables


def _taker_of_targets(tables: Tables, given: CommandLine) -> str:
    """The stream that `-o` and `--report` are for."""
    if len(tables) == 1:
        return next(iter(tables))
    if MAIN not in tables and (given.outputs or given.reports):
        flag, key = ("-o", "outputs") if given.outputs else ("--report", "report.targets")
        raise SettingsError(
            f"{flag}: there are several streams and none is named main; use their key `{key}`"
        )
    return MAIN


def _extended(value: Any, keys: list[str], more: Sequence[str]) -> Any:
    """`value` with `more` added to the list under `keys`. A wrong type is left for validation to name."""
    if more and keys and isinstance(value, dict):
        below = value.get(keys[0], {} if keys[1:] else [])
        return {**value, keys[0]: _extended(below, keys[1:], more)}
    if not keys and isinstance(value, list):
        return value + [target for target in more if target not in value]
    return value


def stream_settings(
    name: str, written: dict[str, Any], layers: list[tuple[str, dict[str, Any]]]
) -> StreamSettings:
    try:
        stream = with_password(validated(StreamSettings, over_preset(written) | {"recipes": {}}))
        stream = _with_recipes(stream, chosen_keys(written))
        report = with_password(stream.report, "report.")
    except SettingsError as error:
        keys = str(error).partition(": ")[0].split(".")
        place = next((place for place, values in reversed(layers) if _holds(values, keys)), layers[1][0])
        raise SettingsError(f"{place}.{error}" if place else str(error)) from None
    hide_secrets_of(stream)
    _warn_of_unused_keys(name, stream)
    outputs, reports = (
        tuple(target.replace("{stream}", name) for target in targets)
        for targets in (stream.outputs, report.targets)
    )
    return stream.model_copy(
        update={"outputs": outputs, "report": report.model_copy(update={"targets": reports})}
    )


def _with_recipes(stream: StreamSettings, chosen: dict[str, Any]) -> StreamSettings:
    recipes = recipes_of(chosen)
    first = picture_settings(in_force(chosen, {}))
    return stream.model_copy(update={"recipes": recipes, **{key: getattr(first, key) for key in TABLES}})


def _warn_of_unused_keys(name: str, stream: StreamSettings) -> None:
    used = source_kind(stream.source).capture_keys(stream.source)
    for key in CAMERA_KEYS:
        if getattr(stream.capture, key) and key not in used:
            advice = {
                "fps": "; set max_fps",
                "width": "; set resize.width",
                "height": "; set resize.height",
            }.get(key, "")
            log.warning("%s: capture.%s does not apply to this source%s", name, key, advice)


def hide_secrets_of(stream: StreamSettings) -> None:
    hide_secret(stream.password or "")
    hide_secret(stream.report.password or "")
    for _, address, kind in stream.addresses():
        hide_secret(kind.password(address))
        for secret in re.findall(r"[?&](?:passphrase|streamid)=([^&]+)", address):
            hide_secret(secret)


def _holds(values: Any, keys: list[str]) -> bool:
    return not keys or (
        isinstance(values, Mapping) and keys[0] in values and _holds(values[keys[0]], keys[1:])
    )


def _with_logins(daemon: DaemonSettings) -> DaemonSettings:
    read_only = with_password(daemon.auth.read_only, "auth.read_only.")
    auth = with_password(daemon.auth, "auth.").model_copy(update={"read_only": read_only})
    return daemon.model_copy(update={"auth": auth})


def _state_folder(daemon: DaemonSettings, given: CommandLine) -> Path:
    if chosen := daemon.state_dir or os.environ.get("STATE_DIRECTORY"):
        return Path(chosen)
    # One user runs many setups, each with a stream named main.
    setup = str(given.file.resolve()) if given.file else shown_source(trimmed(given.source or "demo"))
    return user_state_folder() / hashlib.sha256(os.fsencode(setup)).hexdigest()[:16]


def _table(value: Any, place: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        example = "streams.NAME" if place == "streams" else place
        raise SettingsError(f"{place}: must be a table, written [{example}]")
    return value


def _stream_tables(value: Any, on_a_cluster: bool) -> Tables:
    tables = _table(value, "streams")
    if len(tables) > MAX_STREAMS and not on_a_cluster:
        raise SettingsError(
            f"streams: there are {len(tables)}, and one daemon takes at most {MAX_STREAMS}; see `cluster`"
        )
    for name, table in tables.items():
        if name in StreamSettings.model_fields and not isinstance(table, dict):
            raise SettingsError(f"streams.{name}: a stream needs a name, as in [streams.gate]")
        if not is_name(name):
            raise SettingsError(f"streams.{name}: {NAME_RULE}")
    return {name: _table(table, f"streams.{name}") for name, table in tables.items()}


def _daemon_defaults(given: CommandLine) -> dict[str, Any]:
    return {"http": {"edit_streams": given.file is None and not given.on_a_cluster}}


def _network_overrides(daemon: DaemonSettings) -> dict[str, Any]:
    """Every address in place of loopback, and our own logins if the config has none."""
    overrides: dict[str, Any] = {}
    for key, address in (("http", daemon.http.listen), ("rtsp", daemon.rtsp.listen)):
        host, port = host_and_port(address)
        overrides[key] = {"listen": f"0.0.0.0:{port}" if is_loopback(host) else address}
    return overrides if daemon.auth.username else {**overrides, "auth": _stored_logins(daemon)}


def _stored_logins(daemon: DaemonSettings) -> dict[str, Any]:
    """They are made up the first time. Only the owner's is shown then, since the console gives the other."""
    owner, viewer = (StoredLogin(daemon.state_dir, user) for user in (OWNER, VIEWER))
    if (login := owner.read()) is None:
        owner.show(login := owner.make(), is_logged="STREAMER_IN_CONTAINER" in os.environ)
    try:
        return (
            login
            if daemon.auth.read_only.username
            else {**login, "read_only": viewer.read() or viewer.make()}
        )
    except OutputError as error:  # a folder that cannot be written may well hold the owner's
        log.warning("there is no login that may only look: %s", error)
        return login


def _daemon_overrides(given: CommandLine) -> dict[str, Any]:
    return merged(
        {} if given.workers is None else {"workers": given.workers},
        {} if given.listen is None else {"http": {"listen": given.listen}},
        {} if given.rtsp_listen is None else {"rtsp": {"listen": given.rtsp_listen}},
        {"log_level": "debug"} if given.debug else {},
        {"onvif": {"enabled": True}} if given.onvif else {},
        {"http": {"edit_streams": True}} if given.edit_streams else {},
    )


def _stream_overrides(given: CommandLine) -> dict[str, Any]:
    preset = {} if given.preset is None else {"preset": given.preset}
    return merged(preset, {"loop": True} if given.loop else {}, *map(_assignment, given.assignments))


def _assignment(text: str) -> dict[str, Any]:
    key, equals, written = (part.strip() for part in text.partition("="))
    if not equals or not all(key.split(".")):
        raise SettingsError(f"--set {key}: must be KEY=VALUE, such as contrast.method=clahe")
    if key.split(".")[0] in DaemonSettings.model_fields and key not in ("onvif.listen", "modbus.unit"):
        advice = f"use {_FLAGS[key]}" if key in _FLAGS else "put it in a config file"
        raise SettingsError(f"--set {key}: that is not a stream's key; {advice}")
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

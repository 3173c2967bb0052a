"""Common mistakes, each refused with what would work."""

import os
import re
import shlex
from collections.abc import Mapping
from typing import Any

from streamer.config.daemon import DaemonSettings, Modbus, Onvif
from streamer.errors import SettingsError, UsageError

# Tables that the daemon and a stream both have, and the keys in them that are the daemon's.
_ALSO_OF_STREAMS = {"onvif": Onvif.model_fields, "modbus": Modbus.model_fields}
_BARE_ADDRESS = re.compile(
    r"((?:\d{1,3}\.){3}\d{1,3}|[\w-]+\.(?:local|lan)|[\w.-]+(?=:\d))(:\d{1,5})?(/\S*)?"
)


def refuse_daemon_keys(place: str, table: Mapping[str, Any]) -> None:
    """In TOML, a line that is added at the end of a file lands in its last table."""
    for key in table.keys() & DaemonSettings.model_fields.keys():
        inner = list(table[key]) if isinstance(table[key], Mapping) else []
        if key in _ALSO_OF_STREAMS and not (
            inner := [each for each in inner if each in _ALSO_OF_STREAMS[key]]
        ):
            continue
        dotted = ".".join([key, *inner[:1]])
        raise SettingsError(
            f"{place}.{dotted}: unknown key; it is the daemon's and not a stream's,"
            f" so move the line `{dotted} = …` to the top of the file, above every [table]"
        )


def refuse_what_is_no_source(source: str | None) -> None:
    if source and source.lower().endswith(".toml"):
        raise UsageError(
            f"{source} is a config and not a source; did you mean: streamer run -c {shlex.quote(source)}"
        )
    if (
        source
        and not os.path.exists(source)
        and source.partition(":")[0] not in ("genicam", "demo")
        and (bare := _BARE_ADDRESS.fullmatch(source))
    ):
        meant = (
            f"rtsp://{source}"
            if bare[3] or bare[2] == ":554"
            else f"onvif://{source}, or rtsp://{bare[1]}/PATH"
        )
        raise UsageError(f"{source} needs a protocol before it; did you mean {meant}?")

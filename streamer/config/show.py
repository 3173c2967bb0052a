"""The effective settings as TOML, with secrets hidden."""

import logging
import os
import re
from glob import glob
from typing import Any

import tomli_w

from streamer.config.daemon import Config
from streamer.config.tuning import Tuning
from streamer.events.kinds import shown_report
from streamer.logs import HIDDEN, one_line, redact
from streamer.outputs.kinds import shown_target
from streamer.sources.kinds import shown_source, source_kind

log = logging.getLogger(__name__)


def effective_toml(config: Config) -> str:
    notes = ""
    streams: dict[str, dict[str, Any]] = {}
    for name, stream in config.streams.items():
        if source_kind(stream.source).is_path and not (os.path.exists(stream.source) or glob(stream.source)):
            log.warning(
                "streams.%s.source: there is no %s here, so `run` would refuse it", name, stream.source
            )
        if stream.flat_field_file and not os.path.exists(stream.flat_field_file):
            log.warning("streams.%s.flat_field_file: there is no %s here", name, stream.flat_field_file)
        tuning = Tuning(config, name)
        if tuning.changes:
            notes += f"# {name} includes the tuning saved in {one_line(str(tuning.path))}\n"
        streams[name] = {
            **stream.model_dump(mode="json", exclude_none=True),
            **tuning.settings.model_dump(mode="json", exclude_none=True),
            "source": shown_source(stream.source),
            "outputs": [shown_target(target) for target in stream.outputs],
        }
        streams[name]["report"]["targets"] = [shown_report(target) for target in stream.report.targets]
    values = {**config.daemon.model_dump(mode="json", exclude_none=True), "streams": streams}
    return notes + tomli_w.dumps(_without_passwords(values))


def _redacted(value: Any) -> Any:
    if isinstance(value, dict):
        return _without_passwords(value)
    if isinstance(value, list):
        return list(map(_redacted, value))
    # Only where a login may stand, or a password such as "main" would show by the holes that it left.
    return redact(value) if isinstance(value, str) and re.search("[@=]", value) else value


def _without_passwords(table: dict[str, Any]) -> dict[str, Any]:
    shown = {key: _redacted(value) for key, value in table.items()}
    if isinstance(table.get("password"), str):
        shown["password"] = HIDDEN
        if "password_file" in shown:
            del shown["password"]
    return shown

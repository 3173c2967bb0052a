"""The effective settings as TOML, with secrets hidden."""

from typing import Any

import tomli_w

from streamer.config.addresses import shown_source
from streamer.config.schema import Config, StreamSettings
from streamer.logs import HIDDEN


def effective_toml(config: Config) -> str:
    streams = {name: _shown_stream(stream) for name, stream in config.streams.items()}
    return tomli_w.dumps({**config.daemon.model_dump(mode="json", exclude_none=True), "streams": streams})


def _shown_stream(stream: StreamSettings) -> dict[str, Any]:
    values = stream.model_dump(mode="json", exclude_none=True, exclude={"source", "password"})
    password = {"password": HIDDEN} if stream.password and not stream.password_file else {}
    return {"source": shown_source(stream.source), **password, **values}

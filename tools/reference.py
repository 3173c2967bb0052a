"""Writes the example config and the settings reference from the schema: python -m tools.reference"""

import json
import textwrap
from pathlib import Path
from typing import Literal, get_args, get_origin

from streamer.config.daemon import DaemonSettings
from streamer.config.load import CommandLine, load_config
from streamer.validation import Section

DAEMON, STREAM = DaemonSettings(), load_config(CommandLine()).streams["main"]

EXAMPLE_HEAD = """\
# streamer run -c streamer.toml
#
# Every setting here is commented out and shows its default. Remove the # before one to change it, and add
# your streams at the end. Paths start from this file's folder.
# `streamer check -c streamer.toml` shows what is in force.
"""
EXAMPLE_DEFAULTS = """
# For every stream. The values are those of the preset "auto", and would override any other preset.
# A level is a step of an 8-bit picture, 0 to 255, whatever the real depth.
"""
EXAMPLE_TAIL = """
# One table for each stream, which takes the keys above without "defaults.". With none, the demo is shown.
#[streams.gate]
#source = "rtsp://192.168.1.64/stream1"
#preset = "night"
"""
REFERENCE_HEAD = """\
# Settings

Settings come from a TOML file (`-c FILE`) and from the command line (`--preset NAME`, `--set KEY=VALUE`).
Start from [config/streamer.toml](../config/streamer.toml), or from something as short as this:

```toml
[streams.gate]
source = "rtsp://camera.example/main"
preset = "night"
contrast.clip_limit = 3.0
```

Each of these overrides those before it: the preset, `[defaults]`, `[streams.NAME]`, the command line, and
[tuning that was saved](http.md#saved-tuning) in the console. If you later give a key a new value in the
config or on the command line, its saved tuning is dropped. `streamer check -c FILE` prints what is in force,
and `streamer presets` prints the presets.

- An unknown key is an error. Choices may be written in upper or lower case.
- A path in a file starts from that file's folder.
- A source on the command line becomes the stream `main`, and runs beside the file's other streams. `process`
  uses `[defaults]` and the file's only stream, or the one named `main` if there are several.
- The file may be saved as UTF-8, UTF-16 or Windows-1252.
- A daemon takes up to 64 streams, and a [cluster](cluster.md) takes any number.

The defaults below are those of the preset `auto`, and the [glossary](glossary.md) explains words such as
*level*. This page is written by `python -m tools.reference`.
"""


def settings_of(section, prefix=""):
    """(dotted key, value, field), with the keys of inner tables last."""
    fields = sorted(type(section).model_fields.items(), key=lambda item: isinstance(item[1].default, Section))
    for name, field in fields:
        value = getattr(section, name)
        if isinstance(value, Section):
            yield from settings_of(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value, field


def meaning_of(field):
    return " ".join(field.description.split())


def allowed(field):
    if get_origin(field.annotation) is Literal:
        return ", ".join(f"`{choice}`" for choice in get_args(field.annotation))
    bounds = {
        kind: getattr(rule, kind)
        for rule in field.metadata
        for kind in ("gt", "ge", "le")
        if hasattr(rule, kind)
    }
    low = f"over {bounds['gt']:g}" if "gt" in bounds else f"{bounds['ge']:g}" if "ge" in bounds else ""
    return f"{low} to {bounds['le']:g}" if "le" in bounds else low and f"{low} or more"


def example_lines(section, prefix):
    """Dotted keys in place of tables, so that any example from the manual can be pasted beside them."""
    table = ""
    for key, value, field in settings_of(section):
        if key.rpartition(".")[0] != table:
            table = key.rpartition(".")[0]
            yield ""
        meaning = f"{meaning_of(field)} ({allowed(field)})".removesuffix(" ()").replace("`", "")
        unset = value is None or key == "source"
        yield textwrap.fill(
            f"{prefix}{key}: {meaning}" if unset else meaning,
            110,
            initial_indent="# ",
            subsequent_indent="# ",
        )
        if not unset:
            yield f"{'#' * (key != 'version')}{prefix}{key} = {json.dumps(value)}"


def example_config():
    daemon, stream = example_lines(DAEMON, ""), example_lines(STREAM, "defaults.")
    return "\n".join([EXAMPLE_HEAD, *daemon, EXAMPLE_DEFAULTS.rstrip(), *stream, EXAMPLE_TAIL])


def table(title, section):
    yield f"## {title}\n\n| Key | Default | Values | Meaning |\n| --- | --- | --- | --- |"
    for key, value, field in settings_of(section):
        default = "" if value is None or key == "source" else f"`{json.dumps(value)}`"
        yield f"| `{key}` | {default} | {allowed(field)} | {meaning_of(field)} |"
    yield ""


def settings_page():
    return "\n".join([REFERENCE_HEAD, *table("The daemon", DAEMON), *table("A stream", STREAM)])


FILES = {"config/streamer.toml": example_config, "docs/settings.md": settings_page}

if __name__ == "__main__":
    for path, text in FILES.items():
        (Path(__file__).parents[1] / path).write_text(text())

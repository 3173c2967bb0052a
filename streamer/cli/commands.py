"""The commands and their options. Each imports what it needs, so that `--help` is quick."""

import io
import logging
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from streamer import __version__
from streamer.errors import StreamerError, UsageError, cause_of
from streamer.logs import start_logging

log = logging.getLogger(__name__)
app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_SOURCES = (
    "A camera (0, /dev/video0, genicam:SERIAL), an rtsp:// or http:// URL, a video, an image,"
    " a folder or glob, demo or demo:conveyor."
)
_TARGETS = "Also send it to a file (with strftime fields for segments), a URL or /dev/videoN. Repeatable."
_REPORTS = "Report parts and gaps to a file (JSON Lines or .csv), an mqtt:// or a zmq+ URL. Repeatable."
ConfigFile = Annotated[Path | None, typer.Option("-c", "--config", metavar="FILE", help="A TOML config.")]
Preset = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="auto (the default), none, night, fog, thermal or inspection."),
]
Assignments = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="A stream's setting, such as contrast.method=clahe. Repeatable."
    ),
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Rendering processes; by default one for each CPU.")
]


def _print_version(asked: bool) -> None:
    if asked:
        print(f"streamer {__version__}")
        raise typer.Exit


@app.callback()
def _streamer(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Make live camera video easier to see and to measure."""


@app.command()
def run(
    source: Annotated[str | None, typer.Argument(metavar="[SOURCE]", help=_SOURCES)] = None,
    config_file: ConfigFile = None,
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="For HTTP; by default 127.0.0.1:8080.")
    ] = None,
    rtsp_listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="For RTSP; by default 127.0.0.1:8554.")
    ] = None,
    outputs: Annotated[
        list[str] | None, typer.Option("-o", "--output", metavar="TARGET", help=_TARGETS)
    ] = None,
    reports: Annotated[list[str] | None, typer.Option("--report", metavar="TARGET", help=_REPORTS)] = None,
    loop: Annotated[bool, typer.Option("--loop", help="Play a file or folder again at its end.")] = False,
    preset: Preset = None,
    assignments: Assignments = None,
    workers: Workers = None,
) -> int:
    """Enhance live video, and serve it. With no source and no config, show the demo."""
    from streamer.config.load import CommandLine, load_config

    given = CommandLine(
        config_file,
        source,
        preset,
        assignments or (),
        workers,
        listen,
        loop,
        rtsp_listen,
        outputs or (),
        reports or (),
    )
    config = load_config(given)
    start_logging(as_json=config.daemon.log_format == "json")

    from streamer.processes.daemon import run_daemon

    return run_daemon(config, lambda: load_config(given))


@app.command()
def process(
    source: Annotated[
        str, typer.Argument(metavar="INPUT", help="A video, an image, or a folder or glob of them.")
    ],
    output: Annotated[
        Path,
        typer.Option(
            "-o",
            "--output",
            metavar="OUTPUT",
            help=".mp4, .mkv (lossless), .y4m, .png, .tif, .jpg, or a folder.",
        ),
    ],
    config_file: ConfigFile = None,
    mask: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the segmentation's mask.")
    ] = None,
    report: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write measurements and parts as JSON Lines, or as .csv."),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace files that exist.")] = False,
    preset: Preset = None,
    assignments: Assignments = None,
    workers: Workers = None,
) -> int:
    """Enhance files as fast as possible, losing no frame."""
    from streamer.config.load import MAIN, CommandLine, load_config

    config = load_config(CommandLine(config_file, source, preset, assignments or (), workers), only_main=True)
    if mask is not None and config.streams[MAIN].segment.method == "none":
        raise UsageError("--mask needs a segmentation; add, say, --set segment.method=otsu")

    from streamer.processes.batch import run_batch
    from streamer.processes.tasks import plan_batch

    return run_batch(config, plan_batch(source, output, mask, report, overwrite))


@app.command()
def check(
    config_file: ConfigFile = None,
    preset: Preset = None,
    assignments: Assignments = None,
    workers: Workers = None,
    quiet: Annotated[bool, typer.Option("-q", "--quiet", help="Print only what is wrong.")] = False,
) -> None:
    """Validate a config, and print the effective settings with secrets hidden."""
    from streamer.config.load import CommandLine, load_config
    from streamer.config.show import effective_toml

    text = effective_toml(load_config(CommandLine(config_file, None, preset, assignments or (), workers)))
    if not quiet:
        print(text, end="")


@app.command()
def presets() -> None:
    """Print the presets."""
    from streamer.enhancement.presets import presets_text

    print(presets_text(), end="")


@app.command()
def probe(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help=_SOURCES)], assignments: Assignments = None
) -> None:
    """Say what a source delivers, or why it cannot be opened."""
    from streamer.cli.probe import describe_source
    from streamer.config.load import MAIN, CommandLine, load_config

    print(
        describe_source(load_config(CommandLine(source=source, assignments=assignments or ())).streams[MAIN])
    )


@app.command()
def warmup() -> None:
    """Compile the kernels into the cache, so that later starts are quick."""
    from streamer.kernels.cache import cache_folder
    from streamer.processes.pool import warm_kernels

    if (folder := cache_folder()) is None:
        raise StreamerError("no folder for the kernel cache can be written; set STREAMER_CACHE_DIR to one")
    warm_kernels()
    log.info("the kernels are ready, in %s", folder)


@app.command()
def keygen(
    name: Annotated[Path, typer.Argument(metavar="NAME", help="Writes NAME.key and NAME.key_secret.")],
) -> None:
    """Make a CURVE key pair for ZeroMQ sources and outputs."""
    import zmq.auth

    for path in (f"{name}.key", f"{name}.key_secret"):
        if Path(path).exists():
            raise UsageError(f"{path} exists; remove it, or choose another name")
    os.umask(0o077)
    try:
        public, secret = zmq.auth.create_certificates(name.parent, name.name)
    except OSError as error:
        raise UsageError(f"cannot write {error.filename}: {cause_of(error)}") from None
    Path(public).chmod(0o644)
    log.info("keep %s, and give %s to the other side", secret, public)


def run_command(arguments: list[str]) -> int:
    start_logging()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # as TOML is, whatever the locale
    try:
        return int(app(arguments, prog_name="streamer", standalone_mode=False) or 0)
    except StreamerError as error:
        log.error("%s", error)
        return error.exit_status
    except OSError as error:
        log.error("%s: %s", error.filename or "failed", cause_of(error))
        return 1
    except typer.TyperException as error:
        if arguments:
            log.error("%s (see streamer --help)", error.format_message())
        else:
            print(error.format_message())
        return UsageError.exit_status
    except Exception:
        log.exception("streamer crashed; this is a bug")  # through the log, which hides secrets
        return 1

"""The commands and their options. Each imports what it needs, so that `--help` is quick."""

import getpass
import io
import logging
import os
import re
import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from streamer import __version__
from streamer.cli import cluster, evidence, inspection, options
from streamer.errors import StreamerError, UsageError, cause_of
from streamer.logs import hide_passwords_in, one_line, redact, start_logging

log = logging.getLogger(__name__)
_MIN_PASSWORD = 8  # characters
app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

app.add_typer(cluster.app, name="cluster")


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
    source: options.Source = None,
    config_file: options.ConfigFile = None,
    listen: options.Listen = None,
    rtsp_listen: options.RtspListen = None,
    outputs: options.Targets = None,
    reports: options.Reports = None,
    loop: options.Loop = False,
    preset: options.Preset = None,
    assignments: options.Assignments = None,
    workers: options.Workers = None,
    network: options.Network = False,
    onvif: options.Onvif = False,
    edit_streams: options.EditStreams = False,
    debug: options.Debug = False,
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
        debug=debug,
        network=network,
        onvif=onvif,
        edit_streams=edit_streams,
    )
    config = load_config(given)
    start_logging(config.daemon.log_format == "json", config.daemon.log_level == "debug")

    from streamer.daemon.run import run_daemon

    return run_daemon(config, lambda: load_config(given))


@app.command()
def process(
    source: options.Input,
    output: options.OutputIfAny = None,
    config_file: options.ConfigFile = None,
    mask: options.Mask = None,
    overlay: options.Overlay = None,
    report: options.Report = None,
    overwrite: options.Overwrite = False,
    preset: options.Preset = None,
    assignments: options.Assignments = None,
    workers: options.Workers = None,
    resume: options.Resume = False,
    start: options.From = None,
    end: options.To = None,
    join: options.Join = False,
    manifest: options.Manifest = None,
    debug: options.Debug = False,
) -> int:
    """Enhance files as fast as possible, losing no frame."""
    from streamer.config.load import CommandLine, load_for_files

    config = load_for_files(
        CommandLine(config_file, source, preset, assignments or (), workers), bool(mask or overlay)
    )

    start_logging(debug=debug or config.daemon.log_level == "debug")
    if resume and (overwrite or report or manifest):
        other = (
            "--overwrite does all files again" if overwrite else "a report or a manifest must cover all files"
        )
        raise UsageError(f"--resume skips finished files, but {other}; give only one of the two")
    from streamer.batch.resuming import unfinished
    from streamer.batch.run import process_files
    from streamer.batch.tasks import plan_batch

    batch = plan_batch(
        source,
        output,
        mask,
        report,
        overwrite or resume,
        evidence.span_of(start, end),
        join,
        manifest,
        overlay,
    )
    return process_files(config, unfinished(batch) if resume else batch)


app.command()(evidence.still)
app.command()(inspection.calibrate)
app.command()(inspection.teach)


@app.command()
def check(
    config_file: options.ConfigFile = None,
    preset: options.Preset = None,
    assignments: options.Assignments = None,
    workers: options.Workers = None,
    quiet: Annotated[bool, typer.Option("-q", "--quiet", help="Print only what is wrong.")] = False,
    for_a_cluster: Annotated[
        bool, typer.Option("--cluster", help="Allow more streams than one daemon takes.")
    ] = False,
) -> None:
    """Validate a config. Prints the settings in force, with secrets hidden."""
    from streamer.config.check import check_installation
    from streamer.config.load import CommandLine, load_config
    from streamer.config.show import effective_toml

    given = CommandLine(
        config_file, None, preset, assignments or (), workers, on_a_cluster=for_a_cluster, only_checking=True
    )
    config = load_config(given)
    check_installation(config)
    text = effective_toml(config)
    if not quiet:
        print(text, end="")


@app.command()
def presets() -> None:
    """Print the presets."""
    from streamer.enhancement.presets import presets_text

    print(presets_text(), end="")


@app.command()
def probe(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help=options.SOURCES)],
    assignments: options.Assignments = None,
    debug: options.Debug = False,
) -> None:
    """Say what a source delivers, or why it cannot be opened."""
    start_logging(debug=debug)
    from streamer.cli.probe import describe_source
    from streamer.config.load import MAIN, CommandLine, load_config

    print(
        describe_source(load_config(CommandLine(source=source, assignments=assignments or ())).streams[MAIN])
    )


@app.command()
def discover(
    seconds: Annotated[
        float, typer.Option(metavar="N", min=0.1, max=60, help="How long to wait for answers.")
    ] = 3.0,
) -> None:
    """List the ONVIF cameras on the local network."""
    from streamer.net import discovery

    cameras = discovery.discover(seconds)
    for camera in cameras:
        print(one_line(f"{camera.source}  # {camera.name or 'no name'}, {camera.hardware or 'no model'}"))
    if cameras:
        log.info(
            "to watch one: streamer run %s --set username=USER --set password=PASSWORD", cameras[0].source
        )
    else:
        log.info("no camera answered; it must be on this network, with ONVIF turned on")


@app.command()
def password(
    config_file: options.ConfigFile = None,
    show: Annotated[
        bool, typer.Option("--show", help="Show the present logins, and change nothing.")
    ] = False,
) -> None:
    """Set a new password for `run --network`. It is asked for, or made up."""
    from streamer.config.load import CommandLine, load_config
    from streamer.config.stored_login import OWNER, VIEWER, StoredLogin

    daemon = load_config(CommandLine(config_file, only_checking=True, edit_streams=True)).daemon
    if daemon.auth.username:
        raise UsageError(f"{config_file} has a login of its own; change it there")
    owner, viewer = (StoredLogin(daemon.state_dir, user) for user in (OWNER, VIEWER))
    if show:
        if (login := owner.read()) is None:
            raise UsageError(f"there is no login in {owner.path.parent} yet; `streamer password` makes one")
        owner.show(login)
        if not daemon.auth.read_only.username and (login := viewer.read()):
            viewer.show(login)
        return
    chosen = getpass.getpass("A new password, or nothing to have one made up: ") if sys.stdin.isatty() else ""
    if chosen and len(chosen) < _MIN_PASSWORD:
        raise UsageError(f"a password needs at least {_MIN_PASSWORD} characters")
    if chosen and getpass.getpass("Once more: ") != chosen:
        raise UsageError("the two differ, so nothing was changed")
    login = owner.make(chosen)
    if not chosen:
        owner.show(login)
    log.info("a daemon that is running takes it at its next reload or start")


@app.command()
def warmup() -> None:
    """Compile the kernels now, so that later starts are quick."""
    from streamer.kernels.cache import cache_folder
    from streamer.pipeline.pool import warm_kernels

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


def _is_no_command(word: str) -> bool:
    """Whether it is what would follow `run`."""
    commands = {
        "cluster",
        *(command.callback.__name__ for command in app.registered_commands if command.callback),
    }
    looks_so = word in ("demo", "-c", "--config", "--network") or re.search(r"[:/.]|^\d+$", word)
    return word not in commands and bool(looks_so or os.path.exists(word))


def run_command(arguments: list[str]) -> int:
    start_logging()
    hide_passwords_in(arguments)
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
        if arguments and _is_no_command(arguments[0]):
            meant = ["-c", *arguments] if arguments[0].endswith(".toml") else arguments
            log.error("a command comes first; did you mean: streamer run %s", shlex.join(map(redact, meant)))
        elif arguments not in ([], ["cluster"]):
            command = getattr(getattr(error, "ctx", None), "command_path", "streamer")
            log.error("%s (see %s --help)", error.format_message(), command)
        else:
            print(error.format_message())
        return UsageError.exit_status
    except Exception:
        log.exception("streamer crashed; this is a bug")  # through the log, which hides secrets
        return 1

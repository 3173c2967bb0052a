"""The commands of `streamer cluster`. Ray is imported only once it has been told to keep quiet."""

from typing import Annotated

import typer

from streamer.cli import options
from streamer.logs import start_logging

app = typer.Typer(
    no_args_is_help=True, rich_markup_mode=None, help="Spread streams or files over machines, with Ray."
)

Address = Annotated[
    str | None,
    typer.Option(metavar="HOST:PORT", help="Ray's head, such as 10.0.0.1:6379; by default a local Ray."),
]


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
    address: Address = None,
) -> int:
    """Run streams on the nodes that have room. Those of a lost node move."""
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
        on_a_cluster=True,
    )
    config = load_config(given)
    start_logging(config.daemon.log_format == "json", config.daemon.log_level == "debug")

    from streamer.cluster.joining import joined
    from streamer.servers.listeners import listening

    with listening(config.daemon) as listeners, joined(address):
        from streamer.cluster.scheduler import run_cluster

        return run_cluster(config, lambda: load_config(given), listeners)


@app.command()
def process(
    source: options.Input,
    output: options.Output,
    config_file: options.ConfigFile = None,
    mask: options.Mask = None,
    report: options.Report = None,
    overwrite: options.Overwrite = False,
    preset: options.Preset = None,
    assignments: options.Assignments = None,
    workers: options.Workers = None,
    address: Address = None,
) -> int:
    """Enhance a folder of recordings on all nodes. Finished ones are skipped."""
    from streamer.config.load import CommandLine, load_for_files

    given = CommandLine(config_file, source, preset, assignments or (), workers, on_a_cluster=True)
    config = load_for_files(given, bool(mask))

    from streamer.cluster.joining import joined
    from streamer.cluster.shares import plan_archive

    archive = plan_archive(source, output, mask, report, overwrite)
    if not archive.waiting:
        return int(not archive.finish())
    # Ray is left last, since it may end the whole process as it shuts down.
    with joined(address), archive.claimed():
        from streamer.cluster.archive import process_archive

        return process_archive(config, archive)


@app.command()
def node(
    address: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="The head to join; by default this is it, on port 6379."),
    ] = None,
    cpus: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="CPUs to offer; by default all.")
    ] = None,
    ray_options: Annotated[
        list[str] | None, typer.Argument(metavar="[-- OPTION...]", help="More options for `ray start`.")
    ] = None,
) -> int:
    """Make this machine a node, until stopped. Unlike `ray start`, it calls nothing outside."""
    from streamer.cluster.joining import run_node

    return run_node(address, cpus, ray_options or ())

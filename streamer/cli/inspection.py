"""The commands that help to set up an inspection line."""

import re
from pathlib import Path
from typing import Annotated

import typer

from streamer.cli import options
from streamer.errors import UsageError


def calibrate(
    images: Annotated[
        list[str],
        typer.Argument(
            metavar="IMAGES...", help="Pictures of a chessboard. In the first it lies where the parts will."
        ),
    ],
    board: Annotated[str, typer.Option(metavar="9x6", help="Its inner corners, across and down.")],
    square: Annotated[float, typer.Option(metavar="MM", help="The side of a square, in millimetres.")],
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FILE", help="The TOML file to write.")],
    overwrite: options.Overwrite = False,
) -> None:
    """Calibrate a camera, so that parts are measured in millimetres."""
    counts = re.fullmatch(r"\s*([0-9]{1,3})\s*[xX×]\s*([0-9]{1,3})\s*", board)
    if not counts or min(map(int, counts.groups())) < 3:
        raise UsageError(
            "--board takes the numbers of inner corners, each 3 or more; 10 by 7 squares are 9x6"
        )
    if not 0 < square < 1e6:
        raise UsageError("--square takes the side of one square in millimetres, such as 25")

    from streamer.batch.calibrating import write_calibration
    from streamer.inspection.chessboard import Board

    print(write_calibration(images, Board(int(counts[1]), int(counts[2]), square), output, overwrite))


def teach(
    good: Annotated[
        list[str], typer.Argument(metavar="GOOD...", help="Pictures, videos or folders of good parts only.")
    ],
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE", help="Write a file for inspect.taught_file."),
    ] = None,
    overwrite: options.Overwrite = False,
    config_file: options.ConfigFile = None,
    preset: options.Preset = None,
    assignments: options.Assignments = None,
) -> None:
    """Learn from good parts, and print the ranges for inspect.accept that they suggest."""
    from streamer.batch import teaching
    from streamer.config.load import CommandLine, load_for_teaching

    settings = load_for_teaching(CommandLine(config_file, good[0], preset, assignments or ()))
    print(teaching.teach(good, settings, output, overwrite), end="")

"""The command that makes one clear picture, and the times by which footage is cut."""

import math
import re
from pathlib import Path
from typing import Annotated

import typer

from streamer.cli import options
from streamer.errors import UsageError


def seconds_in(text: str, option: str) -> float:
    if not (match := re.fullmatch(r"(?:(?:([0-9]+):)?([0-9]+):)?([0-9]+(?:\.[0-9]*)?)", text.strip())):
        raise UsageError(f"{option} takes seconds or [H:]MM:SS from the start, such as 90 or 1:30")
    return sum(float(part or 0) * worth for part, worth in zip(match.groups(), (3600, 60, 1), strict=True))


def span_of(start: str | None, end: str | None) -> tuple[float, float] | None:
    if start is None and end is None:
        return None
    span = seconds_in(start or "0", "--from"), math.inf if end is None else seconds_in(end, "--to")
    if span[0] >= span[1]:
        raise UsageError("--to must be later than --from")
    return span


def still(
    video: Annotated[str, typer.Argument(metavar="VIDEO", help="A video file.")],
    at: Annotated[str, typer.Option(metavar="T", help="Seconds or [H:]MM:SS from its start.")],
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FILE", help="The picture to write.")],
    region: Annotated[
        str,
        typer.Option(metavar="L,T,R,B", help="Where the thing is at that time, in fractions of the frame."),
    ] = "0,0,1,1",
    scale: Annotated[
        int, typer.Option(metavar="N", min=1, max=8, help="Make it so many times as large.")
    ] = 1,
    config_file: options.ConfigFile = None,
    assignments: options.Assignments = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Make the clearest picture of a face or a plate, by stacking the frames round a moment."""
    try:
        left, top, right, bottom = map(float, region.split(","))
        is_a_box = 0 <= left < right <= 1 and 0 <= top < bottom <= 1
    except ValueError:
        is_a_box = False
    if not is_a_box:
        raise UsageError(
            "--region takes left,top,right,bottom as fractions from 0 to 1, such as 0.4,0.5,0.6,0.6"
        )
    moment = seconds_in(at, "--at")

    from streamer.batch.still import write_still
    from streamer.config.load import CommandLine, load_for_files

    [settings] = load_for_files(
        CommandLine(config_file, video, None, assignments or ()), False
    ).streams.values()
    print(write_still(settings, moment, (left, top, right, bottom), scale, output, overwrite))

"""The arguments and options that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

SOURCES = (
    "A camera (0, /dev/video0, genicam:SERIAL), a URL (rtsp, onvif, http, rtmp, srt, udp, tcp), an .sdp file,"
    " a video, an image, a folder or glob, - for standard input, demo or demo:conveyor."
)
_TARGETS = "Also send it to a file (with strftime fields for segments), a URL or /dev/videoN. Repeatable."
_REPORTS = "Report parts and gaps to a file (JSON Lines or .csv), an mqtt:// or a zmq+ URL. Repeatable."
ConfigFile = Annotated[Path | None, typer.Option("-c", "--config", metavar="FILE", help="A TOML config.")]
Preset = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="auto (the default), none, night, backlight, fog, thermal or inspection."
    ),
]
Assignments = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="A stream's setting, such as contrast.method=clahe. Repeatable."
    ),
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Rendering processes; by default one for each CPU, up to 8.")
]
Source = Annotated[str | None, typer.Argument(metavar="[SOURCE]", help=SOURCES)]
Listen = Annotated[str | None, typer.Option(metavar="HOST:PORT", help="For HTTP; by default 127.0.0.1:8080.")]
RtspListen = Annotated[
    str | None, typer.Option(metavar="HOST:PORT", help="For RTSP; by default 127.0.0.1:8554.")
]
Targets = Annotated[list[str] | None, typer.Option("-o", "--output", metavar="TARGET", help=_TARGETS)]
Reports = Annotated[list[str] | None, typer.Option("--report", metavar="TARGET", help=_REPORTS)]
Loop = Annotated[bool, typer.Option("--loop", help="Play a file or folder again at its end.")]
Input = Annotated[
    str, typer.Argument(metavar="INPUT", help="A video, an image, or a folder or glob of them.")
]
_OUTPUT = typer.Option(
    "-o", "--output", metavar="OUTPUT", help=".mp4, .mkv (lossless), .y4m, .png, .tif, .jpg, or a folder."
)
Output = Annotated[Path, _OUTPUT]
OutputIfAny = Annotated[Path | None, _OUTPUT]
Mask = Annotated[Path | None, typer.Option(metavar="FILE", help="Also write the segmentation's mask.")]
Overlay = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Also write the picture with its outlines and verdicts.")
]
Report = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write measurements and parts as JSON Lines, or as .csv.")
]
From = Annotated[str | None, typer.Option("--from", metavar="T", help="Begin there: seconds or [H:]MM:SS.")]
To = Annotated[
    str | None, typer.Option("--to", metavar="T", help="End there, counted from the input's start.")
]
Join = Annotated[bool, typer.Option("--join", help="Make one clip of a folder's segments.")]
Manifest = Annotated[Path | None, typer.Option(metavar="FILE", help="Write what was done to what, as JSON.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace files that exist.")]
Resume = Annotated[bool, typer.Option("--resume", help="Skip the files whose results exist.")]
Debug = Annotated[bool, typer.Option("--debug", help="Log more, with FFmpeg's own messages.")]
Network = Annotated[
    bool, typer.Option("--network", help="Let other machines in, with a login that is made the first time.")
]
Onvif = Annotated[bool, typer.Option("--onvif", help="Let recorders find and add us as an ONVIF camera.")]
EditStreams = Annotated[
    bool, typer.Option("--edit-streams", help="Allow adding cameras in the console, also with a config.")
]

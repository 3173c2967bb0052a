"""The whole job, from H.264 to enhanced JPEG: the daemon beside the scripts that it replaces."""

import os
import subprocess
import sys
from functools import partial

import numpy as np

from tests.support.daemon import decode_jpeg
from tools.benchmarks import scripts
from tools.benchmarks.daemon_speed import CLAHE_AND_SHARPENING, checked_viewer, running, watch
from tools.benchmarks.material import grey
from tools.benchmarks.tables import heading, row

ROUNDS = 3


def _check(name, jpeg, clip):
    shown, first = grey(decode_jpeg(jpeg.read_bytes())), clip.first_frame()
    if shown.shape != first.shape or np.corrcoef(shown.ravel(), first.ravel())[0, 1] < 0.7:
        raise SystemExit(f"{name}: its JPEG is not the clip's picture, so it is not timed")


def script(name, clip, folder, seconds):
    arguments = name, clip.path, clip.rate, seconds, folder / "first.jpg"
    printed = subprocess.check_output([sys.executable, "-m", scripts.__name__, *map(str, arguments)])
    _check(name, folder / "first.jpg", clip)
    return float(printed)


def ffmpeg(clip, folder, seconds):
    """Its JPEG encoder is its own, with another scale of quality."""

    def cpu(frames, *output):
        reading = ["ffmpeg", "-v", "error", "-y", "-re", "-stream_loop", "-1", "-threads", "1", "-i"]
        filters = ["-filter_threads", "1", "-vf", "histeq,unsharp", "-pix_fmt", "yuvj420p"]
        writing = [*filters, "-threads", "1", "-c:v", "mjpeg", "-q:v", "4", "-frames:v", str(frames)]
        before = os.times()
        subprocess.run([*reading, clip.path, *writing, *output], check=True, stdin=subprocess.DEVNULL)
        return sum(os.times()[2:4]) - sum(before[2:4])

    start = cpu(1, "-update", "1", folder / "first.jpg")
    _check("FFmpeg", folder / "first.jpg", clip)
    frames = round(seconds * clip.rate)
    return 1000 * (cpu(frames + 1, "-f", "null", "-") - start) / frames


def daemon(arguments, clip, folder, seconds):
    with running(folder, clip.path, "--loop", *arguments) as running_daemon:
        gone = watch(running_daemon, [checked_viewer(running_daemon)], seconds)
    return 1000 * gone.cpu / gone.published


CONTENDERS = {
    "The floor: decoding and JPEG": partial(script, "floor"),
    "Ours: CLAHE and sharpening": partial(daemon, CLAHE_AND_SHARPENING),
    "Ours: `auto`": partial(daemon, ()),
    "Ours: `night`": partial(daemon, ("--preset", "night")),
    "A tuned script": partial(script, "tuned"),
    "The usual script": partial(script, "usual"),
    "FFmpeg's `histeq,unsharp`": ffmpeg,
}


def report(clips, folder, seconds):
    cells = {name: [] for name in CONTENDERS}
    for clip in clips:
        rounds = np.array(
            [[each(clip, folder, seconds / ROUNDS) for each in CONTENDERS.values()] for _ in range(ROUNDS)]
        )
        costs = np.median(rounds, axis=0)
        for name, cost in zip(cells, costs, strict=True):
            cells[name].append(f"{cost:.1f} ({cost / costs[0]:.2f}×)")
    heading("The whole job: CPU ms a frame, and times the floor", "Job", *map(str, clips))
    for name, figures in cells.items():
        row(name, *figures)

"""The whole job, from H.264 to H.264: the daemon beside a bare transcode and the scripts that it replaces."""

import contextlib
import math
import os
import socket
import subprocess
import sys
import threading
from functools import partial

import numpy as np
import tomli_w

from tests.support.daemon import until
from tests.support.media import first_frame
from tests.support.players import BareClient
from tools.benchmarks import scripts
from tools.benchmarks.daemon_speed import drain, running, watch
from tools.benchmarks.material import grey
from tools.benchmarks.tables import heading, row

_SKIPPED = 45  # frames at a clip's start, so that all contenders are timed on the same ones
_FOOTAGE_SECONDS = 6, 30  # the least and the most that is timed of a clip


def _check(name, shown, clip, first=0, last=0):
    if not clip.shows(grey(shown), first, last):
        raise SystemExit(f"{name}: what it sends is not the right frame, so it is not timed")


def script(name, clip, folder, seconds):
    arguments = name, clip.path, clip.rate, _SKIPPED, round(seconds * clip.rate), folder / "first.h264"
    printed = subprocess.check_output([sys.executable, "-m", scripts.__name__, *map(str, arguments)])
    if name != "decoding":
        _check(name, first_frame("-i", folder / "first.h264"), clip)
    return float(printed), math.nan


def ffmpeg(clip, folder, seconds):
    def cpu(frames):
        reading = [
            "ffmpeg",
            "-v",
            "error",
            "-y",
            "-re",
            "-stream_loop",
            "-1",
            "-threads",
            "1",
            "-i",
            clip.path,
        ]
        filters = (
            "-an -filter_threads 1 -vf eq=gamma=1.3,hqdn3d,unsharp"
            " -threads 1 -preset ultrafast -tune zerolatency"
        )
        bits = scripts.BITS_A_PIXEL * clip.width * clip.height * clip.rate
        writing = [*filters.split(), "-b:v", f"{bits:.0f}", "-frames:v", str(frames), folder / "first.h264"]
        before = os.times()
        subprocess.run([*reading, *writing], check=True, stdin=subprocess.DEVNULL)
        return sum(os.times()[2:4]) - sum(before[2:4])

    start, frames = cpu(1), round(seconds * clip.rate)
    _check("FFmpeg", first_frame("-i", folder / "first.h264"), clip)
    return 1000 * (cpu(frames + 1) - start) / frames, math.nan


def play(stack, url):
    client = stack.enter_context(contextlib.closing(BareClient(url))).play()
    client.packet()
    stack.callback(client.socket.shutdown, socket.SHUT_RDWR)  # or closing would wait for the reading thread
    threading.Thread(target=drain, args=[client], daemon=True).start()


def daemon(views, clip, folder, seconds):
    with (
        running(folder, clip.path, "--loop", "--preset", clip.preset) as ours,
        contextlib.ExitStack() as stack,
    ):
        for view in views:
            play(stack, f"{ours.rtsp}/main{view}")
        until(lambda: ours.stream()["published"] >= _SKIPPED)
        gone = watch(ours, [], seconds)
        before = ours.stream()["published"]
        shown, after = (
            first_frame("-rtsp_transport", "tcp", "-i", f"{ours.rtsp}/main"),
            ours.stream()["captured"],
        )
    _check("The daemon", shown, clip, before, after)
    if gone.published < 0.97 * (gone.published + gone.dropped):
        print(f"{clip}: {gone.dropped:.0f} frames were dropped", file=sys.stderr)
    return 1000 * gone.cpu / gone.published, gone.megabytes


CONTENDERS = {
    "The floor: decoding and encoding": partial(script, "floor"),
    "A tuned script": partial(script, "tuned"),
    "The usual script": partial(script, "usual"),
    "FFmpeg's `eq,hqdn3d,unsharp`": ffmpeg,
}
RENDITIONS = {
    "Decoding alone": partial(script, "decoding"),
    "Nobody watches": partial(daemon, []),
    "`/original`": partial(daemon, ["/original"]),
    "`/sub`": partial(daemon, ["/sub"]),
    "The main stream": partial(daemon, [""]),
    "All three": partial(daemon, ["", "/sub", "/original"]),
}


def figures(contenders, clip, folder, seconds, round_count):
    """Each contender's cost, and the median and range of its ratios to the first in the same round."""
    rounds = np.array([[each(clip, folder, seconds) for each in contenders] for _ in range(round_count)])
    ratios = np.quantile(rounds[..., 0] / rounds[:, :1, 0], (0, 0.5, 1), axis=0).T
    for (cost, megabytes), (least, median, most) in zip(np.median(rounds, axis=0), ratios, strict=True):
        spread = f"; {least:.2f} to {most:.2f}" * bool(least < most)
        yield f"{cost:.1f} ({median:.2f}×{spread})" + f", {megabytes:.0f} MB" * bool(megabytes > 0)


def compare(title, contenders, clips, folder, seconds, round_count):
    columns = [list(figures(contenders.values(), clip, folder, seconds, round_count)) for clip in clips]
    heading(f"{title}: CPU ms a frame, and times the first row", "Job", *map(str, clips))
    for cells in zip(contenders, *columns, strict=True):
        row(*cells)


def report_streams(clip, folder, seconds):
    columns = "Published/s", "CPU a frame, ms", "Of that on the sink's loop, ms", "PSS, MB"
    heading(f"Streams of {clip}, each with an RTSP client", "Streams", *columns)
    for count in range(1, 11):
        streams = {name: {"source": str(clip.path)} for name in ["main", *map(str, range(1, count))]}
        (folder / "streams.toml").write_text(tomli_w.dumps({"streams": streams}))
        with (
            running(folder, "-c", folder / "streams.toml", "--loop") as ours,
            contextlib.ExitStack() as stack,
        ):
            for name in streams:
                play(stack, f"{ours.rtsp}/{name}")
            gone = watch(ours.await_frames(), [], seconds)
        each = (f"{1000 * spent / gone.published:.1f}" for spent in (gone.cpu, gone.loop))
        row(count, f"{gone.published / gone.time:.1f}", *each, f"{gone.megabytes:.0f}")

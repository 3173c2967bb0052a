"""What turning, cropping, dewarping, a mask and a label add to the whole job."""

import contextlib

import numpy as np

from tests.support.daemon import settings, until
from tools.benchmarks import job_speed
from tools.benchmarks.daemon_speed import running, watch
from tools.benchmarks.tables import heading, row

# Each has its settings, and the width that must come of 1920×1080.
VIEWS = {
    "As it comes": ({}, 1920),
    "A crop to a quarter": ({"geometry__crop": [0.25, 0.25, 0.75, 0.75]}, 960),
    "A quarter turn": ({"geometry__rotate": 90}, 1080),
    "A turn by 3°": ({"geometry__rotate": 3}, 1920),
    "A wide lens": ({"geometry__straighten": 0.4}, 1920),
    "A panorama": ({"geometry__fisheye": "panorama"}, 2262),
    "A privacy mask and a label": (
        {"privacy__masks": [[[0.6, 0.1], [0.9, 0.1], [0.9, 0.5], [0.6, 0.5]]], "label__text": "'%F %T'"},
        1920,
    ),
}


def _milliseconds(keys, width, clip, folder, seconds):
    with running(folder, clip.path, "--loop", *settings(**keys)) as daemon, contextlib.ExitStack() as stack:
        job_speed.play(stack, f"{daemon.rtsp}/main")
        until(lambda: daemon.stream()["published"] >= 20)
        if daemon.stream()["width"] != width:
            raise SystemExit(f"{keys} gives the wrong size, so it is not timed")
        gone = watch(daemon, [], seconds)
    return 1000 * gone.cpu / gone.published


def report(clip, folder, seconds, round_count):
    heading(f"The view, at {clip}", "View", "CPU, ms a frame", "Times that of the plain job")
    rounds = np.array(
        [[_milliseconds(*each, clip, folder, seconds) for each in VIEWS.values()] for _ in range(round_count)]
    )
    for name, own, ratios in zip(VIEWS, rounds.T, (rounds / rounds[:, :1]).T, strict=True):
        row(
            name,
            f"{np.median(own):.1f}",
            f"{np.median(ratios):.2f} ({ratios.min():.2f} to {ratios.max():.2f})",
        )

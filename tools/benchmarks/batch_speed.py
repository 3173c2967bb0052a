"""`streamer process`: how it uses the cores, and what faithful detail costs as pictures grow."""

import os
import subprocess
import time

import cv2

from tests.support.daemon import COMMAND, settings
from tools.benchmarks.detail_quality import growth
from tools.benchmarks.material import photos
from tools.benchmarks.tables import heading, row


def process(label, *arguments, check=lambda: True):
    began = time.monotonic()
    command = subprocess.Popen(
        [*COMMAND, "process", "--overwrite", *map(str, arguments)], stderr=subprocess.DEVNULL
    )
    _, status, used = os.wait4(command.pid, 0)
    seconds = time.monotonic() - began
    if status or not check():
        raise SystemExit(f"{label}: it failed, so it is not timed")
    row(label, f"{seconds:.1f}", f"{(used.ru_utime + used.ru_stime) / seconds:.1f}", used.ru_maxrss // 1000)


def mosaic(width, height):
    """Photos side by side at their own sharpness; an enlarged one would have no detail to find."""
    tiles = [photo[:300, :400] for photo in photos().values()]
    rows = [
        cv2.hconcat([tiles[(x + 2 * y) % len(tiles)] for x in range(width // 400 + 1)])
        for y in range(height // 300 + 1)
    ]
    return cv2.vconcat(rows)[:height, :width]


def report(footage, folder):
    heading("`streamer process`, start included", "Input", "Seconds", "Cores in use", "Largest process, MB")
    process(
        "150 frames of 1080p to `.mp4`, `auto`", footage.clip(1920, 1080, 30).path, "-o", folder / "out.mp4"
    )
    source, result = folder / "photo.tif", folder / "detailed.tif"
    for width, height in ((200, 150), (1155, 866), (2000, 1500), (3650, 2740)):
        cv2.imwrite(str(source), mosaic(width, height))
        process(
            f"Faithful detail, {round(width * height / 1e6, 2):g} megapixels",
            *(source, "-o", result, "--preset", "none", *settings(detail__amount=1)),
            check=lambda: growth(cv2.imread(str(source)), cv2.imread(str(result))).overall > 1.2,
        )

"""`streamer process`: how it uses the cores, and what faithful detail costs as pictures grow."""

import os
import re
import subprocess
import time
from pathlib import Path

import cv2
import psutil

from tests.support.daemon import COMMAND, settings
from tools.benchmarks.detail_quality import growth
from tools.benchmarks.material import photos
from tools.benchmarks.tables import heading, row


def largest_child(pid):
    """Its peak so far, in MB. `ru_maxrss` would count our own memory, which a fork inherits."""
    try:
        texts = [Path(f"/proc/{child.pid}/status").read_text() for child in psutil.Process(pid).children()]
    except (OSError, psutil.Error):
        return 0
    return max((int(peak) // 1000 for peak in re.findall(r"VmHWM:\s*(\d+)", "".join(texts))), default=0)


def process(label, *arguments, check=lambda: True):
    began = time.monotonic()
    command = subprocess.Popen(
        [*COMMAND, "process", "--overwrite", *map(str, arguments)], stderr=subprocess.DEVNULL
    )
    megabytes = 0
    while not (ended := os.wait4(command.pid, os.WNOHANG))[0]:
        megabytes = max(megabytes, largest_child(command.pid))
        time.sleep(0.1)
    _, status, used = ended
    seconds = time.monotonic() - began
    if status or not check():
        raise SystemExit(f"{label}: it failed, so it is not timed")
    row(label, f"{seconds:.1f}", f"{(used.ru_utime + used.ru_stime) / seconds:.1f}", megabytes)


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
            f"Faithful detail, {round(width * height / 1e6, 2):g} MP",
            *(source, "-o", result, "--preset", "none", *settings(detail__amount=1)),
            check=lambda: growth(cv2.imread(str(source)), cv2.imread(str(result))).overall > 1.2,
        )

"""Speed and memory, as ratios to peers in the same run."""

import argparse
import tempfile
from pathlib import Path

from tools.benchmarks import batch_speed, daemon_speed, job_speed, kernel_speed
from tools.benchmarks.clips import Footage
from tools.benchmarks.material import VTEST

PARTS = ("kernels", "job", "daemon", "process")
CAMERAS = (854, 480, 30), (1920, 1080, 30), (3840, 2160, 6)  # two cores cannot keep up with more at 4K


def main():
    parser = argparse.ArgumentParser("tools/bench", description=__doc__)
    parser.add_argument("part", nargs="?", choices=PARTS, help="by default, all; that takes about 12 minutes")
    parser.add_argument("--clip", type=Path, default=VTEST, help="real footage; by default vtest.avi")
    parser.add_argument(
        "--seconds", type=float, default=9, help="for each figure of a running daemon or script"
    )
    arguments = parser.parse_args()
    parts = [arguments.part] if arguments.part else PARTS
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        footage = Footage(arguments.clip, folder)
        if "kernels" in parts:
            kernel_speed.report(arguments.clip)
        if "job" in parts:
            job_speed.report([footage.clip(*camera) for camera in CAMERAS], folder, arguments.seconds)
        if "daemon" in parts:
            daemon_speed.report(footage, folder, arguments.seconds)
        if "process" in parts:
            batch_speed.report(footage, folder)


if __name__ == "__main__":
    main()

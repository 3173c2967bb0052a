"""Speed and memory, as ratios to peers in the same run."""

import argparse
import tempfile
from pathlib import Path

from tools.benchmarks import (
    batch_speed,
    daemon_speed,
    inspection_speed,
    job_speed,
    kernel_speed,
    recording,
    view_speed,
)
from tools.benchmarks.clips import Clip, Footage
from tools.benchmarks.material import FOOTAGE, VTEST

PARTS = ("recording", "job", "renditions", "view", "kernels", "daemon", "inspection", "process", "streams")
NIGHT = FOOTAGE / "video" / "night_driveway_1080p.mp4"
AS_THEY_ARE = (
    "sites/street_360p.mp4",
    "video/one-by-one-person-detection.mp4",
    "video/bottle-detection.mp4",
    "video/infrared_camera_trap.mp4",
)


def main():
    parser = argparse.ArgumentParser("tools/bench", description=__doc__)
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; all take 35 minutes"
    )
    parser.add_argument("--clip", type=Path, default=VTEST, help="footage by day; by default vtest.avi")
    parser.add_argument("--night", type=Path, default=NIGHT, help="H.264 by night, which is used as it is")
    parser.add_argument(
        "--footage", type=Path, action="append", help="H.264 for the part `recording`; it may be given again"
    )
    parser.add_argument(
        "--seconds", type=float, default=12, help="for each figure of a running daemon or script"
    )
    parser.add_argument(
        "--rounds", type=int, default=3, help="of the job and the renditions, each a third of that long"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part named {unknown.pop()}")
    with tempfile.TemporaryDirectory() as name:
        folder, seconds = Path(name), arguments.seconds
        turns = folder, seconds / 3, arguments.rounds
        footage = Footage(arguments.clip, folder)
        large = [footage.clip(1920, 1080, 30)]
        large += [Clip.as_it_is(arguments.night, "night")] if arguments.night.exists() else []
        clips = [*large, footage.clip(854, 480, 30)]
        real = arguments.footage or filter(Path.exists, (FOOTAGE / each for each in AS_THEY_ARE))
        cameras = [*([] if arguments.footage else clips), *map(Clip.as_it_is, real)]
        reports = {
            "recording": lambda: recording.report(cameras, *turns),
            "job": lambda: job_speed.compare("The whole job", job_speed.CONTENDERS, clips, *turns),
            "renditions": lambda: job_speed.compare("Renditions", job_speed.RENDITIONS, large, *turns),
            "view": lambda: view_speed.report(large[0], *turns),
            "kernels": lambda: kernel_speed.report(arguments.clip),
            "daemon": lambda: daemon_speed.report(footage, folder, seconds / 2),
            "inspection": lambda: inspection_speed.report(folder, seconds),
            "process": lambda: batch_speed.report(footage, folder),
            "streams": lambda: job_speed.report_streams(footage.clip(854, 480, 10), folder, seconds / 3),
        }
        for part in arguments.parts or PARTS:
            reports[part]()


if __name__ == "__main__":
    main()

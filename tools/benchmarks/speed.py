"""Speed and memory, as ratios to peers in the same run."""

import argparse
import tempfile
from pathlib import Path

import av
import cv2

from tools.benchmarks import daemon_speed, kernel_speed
from tools.benchmarks.material import VTEST, read_video


def camera_clip(path, source, rate):
    """`source` as a 1080p camera would send it: H.264 with no B-frames, at 270 kbit a frame."""
    with av.open(str(source)) as given, av.open(str(path), "w") as made:
        stream = made.add_stream("libx264", rate, {"preset": "veryfast", "bf": "0", "g": "60"})
        stream.width, stream.height, stream.bit_rate = 1920, 1080, 270_000 * rate
        for index, frame in zip(range(150), given.decode(video=0), strict=False):
            frame = frame.reformat(1920, 1080, "yuv420p", interpolation="BICUBIC")
            frame.pts, frame.time_base, frame.pict_type = index, 1 / stream.codec_context.framerate, 0
            made.mux(stream.encode(frame))
        made.mux(stream.encode(None))
    return path


def main():
    parser = argparse.ArgumentParser("tools/bench", description=__doc__)
    parser.add_argument("part", nargs="?", choices=["kernels", "daemon"], help="by default, both")
    parser.add_argument("--clip", type=Path, default=VTEST, help="real footage; by default vtest.avi")
    parser.add_argument("--seconds", type=float, default=10, help="for each row of the daemon's table")
    arguments = parser.parse_args()
    if arguments.part != "daemon":
        frames = read_video(arguments.clip, 30)
        kernel_speed.report(
            [cv2.resize(image, (1920, 1080), interpolation=cv2.INTER_CUBIC) for _, image in frames]
        )
    if arguments.part != "kernels":
        with tempfile.TemporaryDirectory() as name:
            clips = [camera_clip(Path(name) / f"{rate}.mp4", arguments.clip, rate) for rate in (30, 120)]
            daemon_speed.report(*clips, Path(name), arguments.seconds)


if __name__ == "__main__":
    main()

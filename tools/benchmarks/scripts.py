"""What people run instead of the daemon, and the floor under all of them. Each is a process of its own."""

import sys
import time
from fractions import Fraction
from pathlib import Path

import av
import cv2
import numpy as np

BITS_A_PIXEL = 0.1
CHEAPEST = {"preset": "ultrafast", "tune": "zerolatency"}
GO2RTC = {"preset": "superfast", "tune": "zerolatency", "profile": "high", "crf": "23", "g": "50"}
LAPLACIAN = np.array([[0, -1, 0], [-1, 5, -1], [0, -1, 0]])


def decoding(clip):
    while True:
        with av.open(clip) as container:
            container.streams.video[0].codec_context.thread_count = 1
            yield from container.decode(video=0)


def tuned(clip):
    """It leaves the chroma as it is, so its colours are a little off."""
    clahe = cv2.createCLAHE(2.0, (8, 8))
    for frame in decoding(clip):
        planes = frame.to_ndarray().copy()
        planes[: frame.height] = cv2.filter2D(clahe.apply(planes[: frame.height]), -1, LAPLACIAN)
        yield av.VideoFrame.from_numpy_buffer(planes, "yuv420p")


def usual(clip):
    clahe = cv2.createCLAHE(2.0, (8, 8))
    while True:
        capture = cv2.VideoCapture(clip, cv2.CAP_FFMPEG, [cv2.CAP_PROP_N_THREADS, 1])
        while (image := capture.read()[1]) is not None:
            lightness, a, b = cv2.split(cv2.cvtColor(image, cv2.COLOR_BGR2LAB))
            image = cv2.cvtColor(cv2.merge((clahe.apply(lightness), a, b)), cv2.COLOR_LAB2BGR)
            planes = cv2.cvtColor(cv2.filter2D(image, -1, LAPLACIAN), cv2.COLOR_BGR2YUV_I420)
            yield av.VideoFrame.from_numpy_buffer(planes, "yuv420p")


def encoded(frames, rate, as_go2rtc=False):
    encoder = av.CodecContext.create("libx264", "w")
    for index, frame in enumerate(frames):
        if index == 0:
            encoder.width, encoder.height, encoder.pix_fmt = frame.width, frame.height, frame.format.name
            encoder.framerate, encoder.time_base = Fraction(round(rate)), Fraction(1, round(rate))
            encoder.bit_rate = 0 if as_go2rtc else round(BITS_A_PIXEL * frame.width * frame.height * rate)
            encoder.thread_count, encoder.options = 1, dict(GO2RTC if as_go2rtc else CHEAPEST)
        frame.pts, frame.time_base, frame.pict_type = index, encoder.time_base, 0
        yield encoder.encode(frame)


def main(script, clip, rate, first, count, first_frame):
    """Prints the CPU milliseconds that each of `count` frames takes, at a camera's pace."""
    cv2.setNumThreads(1)
    frames = {"tuned": tuned, "usual": usual}.get(script, decoding)(clip)
    if script != "decoding":
        frames = encoded(frames, float(rate), as_go2rtc=script == "peer")
        Path(first_frame).write_bytes(b"".join(map(bytes, next(frames))))
    for _ in range(int(first)):
        next(frames)
    began, spent = time.monotonic(), time.process_time()
    for number in range(1, int(count) + 1):
        next(frames)
        time.sleep(max(began + number / float(rate) - time.monotonic(), 0))
    print(1000 * (time.process_time() - spent) / int(count))


if __name__ == "__main__":
    main(*sys.argv[1:])

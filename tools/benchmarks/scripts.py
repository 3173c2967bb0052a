"""What people run instead of the daemon, and the floor under all of them. Each is a process of its own."""

import sys
import time
from pathlib import Path

import av
import cv2
import numpy as np
import simplejpeg

QUALITY = 85  # the daemon's default
LAPLACIAN = np.array([[0, -1, 0], [-1, 5, -1], [0, -1, 0]])


def _planes(clip):
    while True:
        with av.open(clip) as container:
            container.streams.video[0].codec_context.thread_count = 1
            for frame in container.decode(video=0):
                yield [np.frombuffer(p, np.uint8).reshape(p.height, -1)[:, : p.width] for p in frame.planes]


def floor(clip):
    for planes in _planes(clip):
        yield simplejpeg.encode_jpeg_yuv_planes(*planes, quality=QUALITY, fastdct=False)


def tuned(clip):
    """It leaves range, matrix and chroma as they are, so its colours are a little off."""
    clahe = cv2.createCLAHE(2.0, (8, 8))
    for luma, *chroma in _planes(clip):
        luma = cv2.filter2D(clahe.apply(luma), -1, LAPLACIAN)
        yield simplejpeg.encode_jpeg_yuv_planes(luma, *chroma, quality=QUALITY, fastdct=False)


def usual(clip):
    clahe = cv2.createCLAHE(2.0, (8, 8))
    while True:
        capture = cv2.VideoCapture(clip, cv2.CAP_FFMPEG, [cv2.CAP_PROP_N_THREADS, 1])
        while (image := capture.read()[1]) is not None:
            lightness, a, b = cv2.split(cv2.cvtColor(image, cv2.COLOR_BGR2LAB))
            image = cv2.cvtColor(cv2.merge((clahe.apply(lightness), a, b)), cv2.COLOR_LAB2BGR)
            yield cv2.imencode(
                ".jpg", cv2.filter2D(image, -1, LAPLACIAN), [cv2.IMWRITE_JPEG_QUALITY, QUALITY]
            )[1]


def main(script, clip, rate, seconds, first_jpeg):
    """Prints the CPU milliseconds that a frame takes, at a camera's pace: idling cools the caches."""
    cv2.setNumThreads(1)
    jpegs = {"floor": floor, "tuned": tuned, "usual": usual}[script](clip)
    Path(first_jpeg).write_bytes(next(jpegs))
    frames, began, spent = 0, time.monotonic(), time.process_time()
    while time.monotonic() < began + float(seconds):
        next(jpegs)
        frames += 1
        time.sleep(max(began + frames / float(rate) - time.monotonic(), 0))
    print(1000 * (time.process_time() - spent) / frames)


if __name__ == "__main__":
    main(*sys.argv[1:])

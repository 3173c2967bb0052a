"""Our kernels beside their peers, one thread each. Nothing is timed until its output has been checked."""

import itertools
import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np
from kornia_rs import imgproc
from sklearn.mixture import GaussianMixture

from streamer import Enhancer, ops
from streamer.kernels.cpu import PATH
from tools.benchmarks.detail_quality import growth
from tools.benchmarks.material import read_video
from tools.benchmarks.picture_quality import distance, f_measure
from tools.benchmarks.scripts import LAPLACIAN
from tools.benchmarks.tables import heading, row

SIZES = (854, 480), (1920, 1080), (3840, 2160)


@dataclass
class Race:
    name: str
    ours: Callable
    theirs: Callable
    agree: Callable
    peer: str = "OpenCV"


def within(levels):
    return lambda ours, theirs: cv2.absdiff(ours, theirs).max() <= levels


def races(frames):
    """`frames` are consecutive grey frames."""
    grey, clahe = frames[0], cv2.createCLAHE(2.0, (8, 8))
    dull = grey // 2 + 40
    deep = grey.astype(np.uint16) * 16 + np.random.default_rng(0).integers(0, 16, grey.shape, np.uint16)
    chain = Enhancer(
        "none", contrast={"method": "clahe"}, sharpen={"method": "laplacian4"}, segment={"method": "otsu"}
    )

    def sharpen(image):
        return cv2.filter2D(image, -1, LAPLACIAN, borderType=cv2.BORDER_REPLICATE)

    def their_chain(frame):
        image = clahe.apply(frame)
        return sharpen(image), cv2.threshold(image, 0, 255, cv2.THRESH_OTSU)[1]

    def chains_agree(ours, theirs):
        """Step by step: sampled CLAHE is near OpenCV's, and sharpening it is exact."""
        sampled = Enhancer("none", contrast={"method": "clahe"}).process(grey).image
        return (
            distance(sampled, clahe.apply(grey)) < 1.25
            and np.array_equal(ours.image, sharpen(sampled))
            and f_measure(ours.mask, theirs[1]) > 0.95
        )

    def their_unsharp():
        return cv2.addWeighted(
            grey, 2, cv2.GaussianBlur(grey, (7, 7), 1, borderType=cv2.BORDER_REPLICATE), -1, 0
        )

    def their_mixture():
        fitted = GaussianMixture(2, random_state=0).fit(grey.reshape(-1, 1))
        return (fitted.predict(grey.reshape(-1, 1)) == fitted.means_.argmax()).reshape(grey.shape)

    our_masks, their_frames = ops.background_masks(itertools.cycle(frames)), itertools.cycle(frames)
    subtractor = cv2.createBackgroundSubtractorMOG2(detectShadows=False)
    for _ in frames[1:]:
        next(our_masks), subtractor.apply(next(their_frames))

    # A CPU learns the branches of one frame by heart, which would flatter the look-up.
    for_us, for_them = itertools.cycle(frames), itertools.cycle(frames)

    return [
        Race("CLAHE, exact", lambda: ops.clahe(grey), lambda: clahe.apply(grey), within(1)),
        Race(
            "CLAHE, exact",
            lambda: ops.clahe(grey),
            lambda: imgproc.clahe(grey[..., None], 2.0, (8, 8)),
            within(1),
            "kornia-rs",
        ),
        # OpenCV's 16-bit result ignores the clip limit, so ours is checked against its 8-bit one.
        Race(
            "CLAHE, 12 bits",
            lambda: ops.clahe(deep),
            lambda: clahe.apply(deep),
            lambda ours, _: distance((ours >> 8).astype(np.uint8), clahe.apply(ops.stretch(grey))) < 2,
        ),
        Race(
            "`Enhancer`: CLAHE, sharpening, Otsu",
            lambda: chain.process(next(for_us)),
            lambda: their_chain(next(for_them)),
            chains_agree,
        ),
        Race("Equalization", lambda: ops.equalize(grey), lambda: cv2.equalizeHist(grey), within(0)),
        Race(
            "Equalization",
            lambda: ops.equalize(grey),
            lambda: imgproc.equalize_hist(grey[..., None]),
            within(0),
            "kornia-rs",
        ),
        Race(
            "Otsu's threshold",
            lambda: ops.otsu_threshold(grey),
            lambda: cv2.threshold(grey, 0, 255, cv2.THRESH_OTSU)[0],
            lambda ours, theirs: ours == theirs,
        ),
        Race(
            "Stretch",
            lambda: ops.stretch(dull),
            lambda: cv2.normalize(dull, None, 0, 255, cv2.NORM_MINMAX),
            within(1),
        ),
        Race(
            "Mask by a threshold",
            lambda: ops.threshold_mask(grey, 99),
            lambda: cv2.threshold(grey, 99, 255, cv2.THRESH_BINARY)[1],
            within(0),
        ),
        Race("Laplacian sharpening", lambda: ops.sharpen(grey), lambda: sharpen(grey), within(0)),
        Race("Unsharp mask", lambda: ops.sharpen(grey, "unsharp"), their_unsharp, within(2)),
        Race(
            "Background mixture",
            lambda: next(our_masks),
            lambda: subtractor.apply(next(their_frames)),
            lambda ours, theirs: f_measure(ours, theirs) > 0.8,
        ),
        Race(
            "Grey mixture: fit and labels",
            lambda: ops.mixture_mask(grey),
            their_mixture,
            lambda ours, theirs: ((ours > 0) == theirs).mean() > 0.9,
            "scikit-learn",
        ),
    ]


def cpu_milliseconds(*functions, seconds=1.0):
    """The median of each, taking turns so that the machine's moods fall on all alike."""
    samples, deadline = [], time.monotonic() + seconds
    while len(samples) < 3 or time.monotonic() < deadline:
        samples.append([])
        for function in functions:
            start = time.process_time()
            function()
            samples[-1].append(1000 * (time.process_time() - start))
    return np.median(samples, axis=0)


def frames_of(clip, size, count=30, format="gray"):
    return [
        cv2.resize(image, size, interpolation=cv2.INTER_CUBIC) for _, image in read_video(clip, count, format)
    ]


def timed(race):
    if not race.agree(race.ours(), race.theirs()):
        raise SystemExit(f"{race.name}: our output differs from {race.peer}'s, so it is not timed")
    return cpu_milliseconds(race.ours, race.theirs)


def show(race, remark=""):
    ours, theirs = timed(race)
    row(race.name + remark, f"{ours:.2f}", race.peer, f"{theirs:.2f}", f"{theirs / ours:.1f}")


def detail_race(photo):
    enhancer = Enhancer("none", detail={"amount": 1})
    return Race(
        "Live detail, 1280×720 in colour",
        lambda: enhancer.process(photo).image,
        lambda: cv2.detailEnhance(photo),
        lambda *results: all(growth(photo, each).overall > 1.2 for each in results),
        "`detailEnhance`",
    )


def report(clip):
    heading(
        f"Kernels at 1920×1080, on the {PATH} path", "Work", "Ours, ms", "Peer", "Theirs, ms", "Times faster"
    )
    for race in races(frames_of(clip, SIZES[1])):
        show(race)
    subprocess.run(
        [sys.executable, "-m", __name__, clip], env={**os.environ, "STREAMER_KERNELS": "portable"}, check=True
    )
    show(detail_race(frames_of(clip, (1280, 720), 1, "bgr24")[0]))

    heading("Kernels by size: ns a pixel, and times faster than OpenCV", "Work", *(f"{h}p" for _, h in SIZES))
    for same in zip(*(races(frames_of(clip, size)) for size in SIZES), strict=True):
        if same[0].peer == "OpenCV":
            times = zip(map(timed, same), SIZES, strict=True)
            row(
                same[0].name,
                *(f"{ours * 1e6 / (w * h):.2f} ({theirs / ours:.1f}×)" for (ours, theirs), (w, h) in times),
            )


cv2.setNumThreads(1)
if __name__ == "__main__":  # a path is chosen at import, so another needs a process of its own
    show(races(frames_of(sys.argv[1], SIZES[1], 2))[0], f", {PATH} path")

"""What is left of whoever moves in the dark, beside plain gain and FFmpeg's `hqdn3d` with gain.

Smoothing and greying raise most scores that have no truth. They lower these.
"""

import itertools
import tempfile
from pathlib import Path
from typing import NamedTuple

import av
import cv2
import numpy as np

from streamer import Enhancer
from tools.benchmarks import material, real_quality, scores
from tools.benchmarks.tables import heading, row

METHODS = "plain gain", "hqdn3d with gain", "auto"
# Each has its first frame, from which something moves.
DAY_CLIPS = {
    "sites/street_360p.mp4": 0,
    "sites/hand_held.mp4": 0,
    "video/one-by-one-person-detection.mp4": 30,
    "video/car-detection.mp4": 50,
}
FRAMES = 60
_SCORED = slice(20, None, 3)  # once the averages have settled
_FINE, _COARSE = 0.7, 1.3  # σ of the finest shapes that count: against a truth, and against a noisy reference


class Kept(NamedTuple):
    likeness: float  # the correlation of shapes, which no gain changes
    contrast: float  # the slope of shapes against the reference's
    colour: float  # the same for chroma


def _blur(image, sigma):
    return cv2.GaussianBlur(np.float32(image), (0, 0), sigma)


def plain_gain(clip):
    """The simplest alternative: each channel less its black, times up to 16, for a median of 100."""
    pixels = np.concatenate([_blur(image, 2)[::4, ::4].reshape(-1, 3) for image in clip[::10]])
    black = np.percentile(pixels, 0.5, axis=0)
    gain = 100 / max(np.median(pixels - black), 100 / 16)
    return [np.uint8(np.clip(gain * (image - black), 0, 255)) for image in clip]


def movers(clip):
    """For each frame of a fixed camera, where it differs from the usual picture."""
    levels = np.array([_blur(material.grey(image), 1.5) for image in clip])
    for mask in np.uint8(np.abs(levels - np.median(levels[::3], axis=0)) > 20):
        whole = cv2.morphologyEx(mask, cv2.MORPH_CLOSE, np.ones((7, 7)))
        yield cv2.morphologyEx(whole, cv2.MORPH_OPEN, np.ones((5, 5))) > 0


def kept(reference, shown, masks, finest=_FINE):
    """What `shown` has of the shapes and colours of `reference`, within the masks."""

    def features(clip):
        found = []
        for image, mask in zip(clip[_SCORED], masks[_SCORED], strict=True):
            planes = cv2.cvtColor(np.float32(image), cv2.COLOR_BGR2YCrCb)
            shapes = _blur(planes[..., 0], finest) - _blur(planes[..., 0], 3.5 * finest)
            found.append(np.dstack([shapes, _blur(planes[..., 1:], 3 * finest)])[mask])
        found = np.concatenate(found, dtype=float)
        return found - found.mean(axis=0)

    true, ours = features(reference), features(shown)
    shared, own = (true * ours).sum(axis=0), (true * true).sum(axis=0)
    return Kept(
        np.corrcoef(true[:, 0], ours[:, 0])[0, 1], shared[0] / own[0], shared[1:].sum() / own[1:].sum()
    )


def played(path, method):
    """The first frames of a clip. The `method` is one of `METHODS`, or what `real_quality.played` takes."""
    source = {"plain gain": "input", "hqdn3d with gain": "hqdn3d"}.get(method, method)
    clip = list(itertools.islice(real_quality.played(path, source), FRAMES))
    return clip if source == method else plain_gain(clip)


def write_darkened(day, path):
    """A day clip as a camera would send it at night: 8% of each level, with noise, through H.264."""
    random, (height, width) = np.random.default_rng(0), day[0].shape[:2]
    options = {"preset": "veryfast", "crf": "20", "bf": "0", "g": "50", "threads": "1"}
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", 25, options, width=width, height=height)
        for image in day:
            blotches = cv2.resize(random.normal(0, 1, (height // 2, width // 2, 3)), (width, height))
            noise = random.normal(0, 2, (height, width, 1)) + blotches
            dark = np.uint8(np.rint(2 + 0.08 * image + noise).clip(0, 255))
            container.mux(stream.encode(av.VideoFrame.from_ndarray(dark, format="bgr24")))
        container.mux(stream.encode(None))


def kept_of_darkened(day, methods=METHODS):
    """For each method: what is kept of what moves, and the likeness of what stands still."""
    moving = list(movers(day))
    still = [cv2.dilate(np.uint8(mask), np.ones((31, 31))) == 0 for mask in moving]
    with tempfile.TemporaryDirectory() as folder:
        write_darkened(day, path := Path(folder, "dark.mp4"))
        clips = {method: played(path, method) for method in methods}
    return {name: (kept(day, clip, moving), kept(day, clip, still).likeness) for name, clip in clips.items()}


def kept_of_real(path, method):
    """With no truth, plain gain is the reference, wherever it has not burnt. Then the percentage burnt."""
    given, shown = played(path, "input"), played(path, method)
    gained = plain_gain(given)
    masks = [
        mask & (_blur(image.max(axis=2), 3) < 200) for mask, image in zip(movers(gained), gained, strict=True)
    ]
    return *kept(gained, shown, masks, _COARSE), max(map(scores.burnt, given[_SCORED], shown[_SCORED]))


def plate_likeness(background, speed, sigma=3):
    """The correlation with the truth of a faint number plate that moves: in the camera's frames, and ours."""
    random, enhancer = np.random.default_rng(0), Enhancer()
    letters = cv2.putText(np.zeros((30, 130), np.uint8), "KX19 ZRT", (4, 23), 0, 0.75, 255, 2, cv2.LINE_AA)
    plate, found = 19 - letters * (10 / 255), []
    for index in range(40):
        scene, place = (
            material.grey(background) * 0.08 + 6,
            np.s_[200:230, speed * index : speed * index + 130],
        )
        scene[place] = plate
        given = material.noisy(np.uint8(np.rint(scene)), sigma, random)
        shown = enhancer.process(given, index / 25).image
        found.append([np.corrcoef(plate.ravel(), each[place].ravel())[0, 1] for each in (given, shown)])
    return np.mean(found[_SCORED], axis=0)


def people(footage):
    return sorted(footage.glob("night_people/*.mp4"))


def day_clips(footage):
    firsts = {material.VTEST: 0} | {footage / name: first for name, first in DAY_CLIPS.items()}
    for path, first in firsts.items():
        if path.exists():
            yield (
                path.name,
                [image for _, image in material.read_video(path, first + FRAMES, "bgr24")[first:]],
            )


def report(footage):
    def figures(values):
        return ", ".join(f"{each:.2f}" for each in values)

    heading("Day clips, darkened: likeness, contrast, colour; likeness of what is still", "Clip", *METHODS)
    for name, day in day_clips(footage):
        row(name, *(f"{figures(moving)}; {still:.2f}" for moving, still in kept_of_darkened(day).values()))
    if paths := people(footage):
        heading(f"Real dark clips of people ({len(paths)})", "Score", *METHODS)
        found = [np.array([kept_of_real(path, method) for path in paths]) for method in METHODS]
        for index, name in enumerate(Kept._fields):
            cells = (figures([np.median(each[:, index]), each[:, index].min()]) for each in found)
            row(f"{name.capitalize()}: median, least", *cells)
        row("Burnt, greatest", *(f"{each[:, -1].max():.1f}%" for each in found))
    heading("A moving plate", "Pixels a frame", "The camera's frames", "auto")
    for speed in (1, 4, 12):
        row(
            speed,
            *(f"{each:.2f}" for each in plate_likeness(material.read_video(material.VTEST, 1)[0][1], speed)),
        )

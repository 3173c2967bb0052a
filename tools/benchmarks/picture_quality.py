"""Measures of picture quality, ours beside OpenCV's. The tests hold the same measures to their targets."""

import copy
from dataclasses import dataclass
from itertools import pairwise

import cv2
import numpy as np
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from streamer import Enhancer
from tools.benchmarks.material import (
    exposure_for,
    fogged,
    grey,
    noisy,
    opencv_clahe,
    through_a_sensor,
    to_linear,
)


def distance(a, b):
    return float(cv2.absdiff(a, b).mean())


def flicker(inputs, outputs):
    """The mean absolute change of the output between frames, over pixels whose input did not change."""
    changes = [
        cv2.absdiff(*shown)[given[0] == given[1]]
        for given, shown in zip(pairwise(inputs), pairwise(outputs), strict=True)
    ]
    return float(sum(change.sum() for change in changes) / sum(change.size for change in changes))


def smoothed_clahe(clip):
    enhancer = Enhancer("none", contrast={"method": "clahe"})
    return [enhancer.process(image, time).image for time, image in clip]


@dataclass
class Steadiness:
    our_flicker: float
    their_flicker: float
    distance: float  # from per-frame OpenCV, in levels


def steadiness(clip):
    inputs = [image for _, image in clip]
    ours, theirs = smoothed_clahe(clip), [opencv_clahe(image) for image in inputs]
    return Steadiness(
        flicker(inputs, ours), flicker(inputs, theirs), float(np.mean(list(map(distance, ours, theirs))))
    )


def distance_after_cut(first, second):
    """From per-frame OpenCV, at the third frame of the second clip."""
    size = first[0][1].shape[::-1]
    images = [image for _, image in first[:40]] + [cv2.resize(image, size) for _, image in second[:3]]
    return distance(
        smoothed_clahe([(i / 25, image) for i, image in enumerate(images)])[-1], opencv_clahe(images[-1])
    )


def contrast_to_noise(outputs):
    """The spread of the mean picture, over the spread of each pixel in time."""
    stack = np.stack([grey(output) for output in outputs]).astype(np.float32)
    return float(stack.mean(axis=0).std() / np.sqrt(stack.var(axis=0).mean()))


@dataclass
class NightScene:
    mean: float
    ours: float  # contrast to noise
    theirs: float
    ghost: float  # the share of an object's contrast that is left 3 frames after it went


def night_scene(photo, mean, sigma, object_contrast=20):
    random, enhancer = np.random.default_rng(1), Enhancer("night")
    scene = photo * (mean / photo.mean())
    inputs = [noisy(np.rint(scene).astype(np.uint8), sigma, random) for _ in range(60)]
    outputs = [enhancer.process(image, i / 25).image for i, image in enumerate(inputs)]
    # A bright object and a dark one in the same noise, so that only what they leave behind differs.
    there, left = np.subtract(
        *(_passing_object(copy.deepcopy(enhancer), scene, sigma, sign * object_contrast) for sign in (1, -1))
    )
    return NightScene(
        float(grey(outputs[-1]).mean()),
        contrast_to_noise(outputs[40:]),
        contrast_to_noise([opencv_clahe(image) for image in inputs[40:]]),
        float(abs(left) / there),
    )


def _passing_object(enhancer, scene, sigma, contrast):
    """The mean level of its place while it is there, and 3 frames after it went."""
    random, with_object, place = np.random.default_rng(5), scene.copy(), np.s_[100:160, 120:180]
    with_object[place] += contrast
    frames = (
        noisy(np.rint(each).clip(0).astype(np.uint8), sigma, random)
        for each in [with_object] * 20 + [scene] * 3
    )
    levels = [enhancer.process(frame, (60 + i) / 25).image[place].mean() for i, frame in enumerate(frames)]
    return levels[19], levels[22]


def night_stills(photos, means=(5, 10, 20, 40)):
    """Mean PSNR and SSIM against the photos themselves: ours, then OpenCV's."""
    random, scores = np.random.default_rng(2), []
    for photo in photos:
        for mean in means:
            dark = through_a_sensor(to_linear(photo) * exposure_for(photo, mean), random)
            scores.append(
                [
                    (
                        peak_signal_noise_ratio(photo, result),
                        structural_similarity(photo, result, channel_axis=2),
                    )
                    for result in (Enhancer("night").process(dark).image, opencv_clahe(dark))
                ]
            )
    return np.mean(scores, axis=0)


@dataclass
class Thermal:
    span: int  # of the output, from its 0.5th to its 99.5th percentile
    levels: int  # that are in use
    step: float  # the background's greatest change from one frame to the next, as a hot object enters
    their_step: float  # when each frame is stretched on its own
    contrast_kept: float  # the share of the background's, once the object is in


def thermal(picture):
    """`picture` is brought to 300 counts, and an object 3,000 counts hotter slides in."""
    random, enhancer = np.random.default_rng(3), Enhancer("thermal")
    low, high = np.percentile(picture, (0.1, 99.9))
    scene = np.rint(29000 + 300 * np.clip((picture - low) / (high - low), 0, 1)).astype(np.uint16)
    height, width = scene.shape
    ours, theirs = [], []
    for index in range(150):
        frame, reach = scene.copy(), min(max(index - 30, 0) * 3, width // 4)
        frame[height // 3 : height // 2, :reach] += 3000
        frame = noisy(frame, 1.5, random)
        ours.append(enhancer.process(frame, index / 25).image)
        theirs.append(cv2.normalize(frame, None, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U))
    steps = [
        max(
            distance(a, b) for a, b in pairwise(cv2.blur(image[:, width // 2 :], (9, 9)) for image in outputs)
        )
        for outputs in (ours, theirs)
    ]
    kept = ours[-1][:, width // 2 :].std() / ours[29][:, width // 2 :].std()
    return Thermal(
        int(np.ptp(np.percentile(ours[29], (0.5, 99.5)))), len(np.unique(ours[29])), *steps, float(kept)
    )


def f_measure(mask, truth):
    found, wanted = mask > 0, truth > 0
    return float(2 * (found & wanted).sum() / (found.sum() + wanted.sum()))


@dataclass
class DayToNight:
    by_day: float  # the distance from the input, in levels
    mean_at_night: float
    contrast_in_fog: float  # as a multiple of the input's
    greatest_jump: float  # from one frame to the next, in levels


def day_to_night_to_fog(photo, frames_per_change=250):
    random, enhancer, light = np.random.default_rng(4), Enhancer("auto"), to_linear(photo)
    dusk = np.geomspace(1, exposure_for(photo, 15), frames_per_change)
    course = [(1, 0)] * 10 + [(share, 0) for share in dusk] + [(dusk[-1], 0)] * 100
    night = len(course) - 1
    course += list(zip(dusk[::-1], np.linspace(0, 0.7, frames_per_change), strict=True)) + [(1, 0.7)] * 100
    inputs, outputs = [], []
    for index, (share, thickness) in enumerate(course):
        scene = to_linear(fogged(photo, thickness)) if thickness else light
        inputs.append(through_a_sensor(scene * share, random, full_well=20000))
        outputs.append(enhancer.process(inputs[-1], index / 10).image)
    return DayToNight(
        distance(inputs[9], outputs[9]),
        float(grey(outputs[night]).mean()),
        float(grey(outputs[-1]).std() / grey(inputs[-1]).std()),
        max(distance(a, b) for a, b in pairwise(cv2.blur(grey(image), (15, 15)) for image in outputs)),
    )

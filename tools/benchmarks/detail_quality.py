"""Measures of detail enhancement. The tests hold the same measures to their targets."""

from dataclasses import dataclass
from itertools import pairwise

import cv2
import numpy as np
from skimage.metrics import structural_similarity

from streamer import Enhancer, ops
from streamer.enhancement.planner import Planner
from streamer.enhancement.presets import picture_settings
from streamer.enhancement.render import render
from streamer.media.frame import grey_frame
from tools.benchmarks.material import grey, opencv_clahe
from tools.benchmarks.picture_quality import distance, flicker
from tools.benchmarks.tables import heading, row

DETAIL, CLAHE = {"detail": {"amount": 1}}, {"contrast": {"method": "clahe"}}


@dataclass
class Growth:
    overall: float
    darkest: float  # in the fifth of the picture that is darkest once blurred
    newly_clipped: float  # the share of pixels, counting any channel

    def __str__(self):
        return f"{self.overall:.1f}, {self.darkest:.1f}"


def growth(image, enhanced):
    """Of fine detail: the mean absolute difference from a blur of σ = 3."""
    planes = [grey(each).astype(np.float32) for each in (image, enhanced)]
    blurs = [cv2.GaussianBlur(plane, (0, 0), 3) for plane in planes]
    before, after = (np.abs(plane - blur) for plane, blur in zip(planes, blurs, strict=True))
    dark = blurs[0] <= np.percentile(blurs[0], 20)
    clipped = np.isin(enhanced, (0, np.iinfo(image.dtype).max)) & (enhanced != image)
    return Growth(
        after.mean() / before.mean(),
        after[dark].mean() / before[dark].mean(),
        np.atleast_3d(clipped).any(axis=2).mean(),
    )


def live(image):
    return Enhancer("none", **DETAIL).process(image).image


def likeness(one, other):
    return structural_similarity(grey(one), grey(other))


def flickers(clip, settings):
    """How far a frame's own plan and the one before it render it apart; and flicker as for CLAHE."""
    planner = Planner(picture_settings({"preset": "none", **settings}))
    planned = [planner.plan(grey_frame(image), time) for time, image in clip]
    shown = [render(*each).picture.luma for each in planned]
    stale = [render(frame, plan).picture.luma for (_, plan), (frame, _) in pairwise(planned)]
    return float(np.mean(list(map(distance, shown[1:], stale)))), flicker([image for _, image in clip], shown)


def report(pictures, clips):
    methods = "Faithful", "Live", "OpenCV's CLAHE", "`detailEnhance`"
    heading("Detail", "Picture", *methods, "Newly clipped", "SSIM, live to faithful", "In colour")
    for name, image in pictures.items():
        faithful, quick = ops.enhance_detail(image), live(image)
        found = [
            growth(image, each) for each in (faithful, quick, opencv_clahe(image), cv2.detailEnhance(image))
        ]
        similar = likeness(quick, faithful), structural_similarity(quick, faithful, channel_axis=2)
        row(name, *found, f"{found[0].newly_clipped:.1%}", *(f"{each:.2f}" for each in similar))
    heading("Flicker of live detail", "Clip", "Of the mapping", "Our CLAHE's", "Of pixels", "Our CLAHE's")
    for name, clip in clips.items():
        pairs = zip(flickers(clip, DETAIL), flickers(clip, CLAHE), strict=True)
        row(name, *(f"{each:.3f}" for pair in pairs for each in pair))

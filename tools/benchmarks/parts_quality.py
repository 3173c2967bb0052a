"""Inspection: the counts of real belts, how well sizes repeat, and the share of bad parts that is caught."""

import time
from dataclasses import replace

import cv2
import numpy as np

from streamer.enhancement.planner import Planner
from streamer.enhancement.presets import picture_settings
from streamer.enhancement.render import render
from streamer.inspection.judging import judged
from streamer.inspection.learning import ENOUGH_PARTS, Example, learn
from streamer.media.arrays import frame_from_image
from tests.support import belts, gauges, products
from tools.benchmarks.material import read_video
from tools.benchmarks.tables import heading, row

_DOWN = [0, 0.5, 1, 0.5]
BELTS = (  # the line, more settings, and the right count, which is model-labelled
    ("parts/phones.avi", _DOWN, {}, "7"),
    ("parts/bottle_caps.mp4", [0.75, 0, 0.75, 1], {"segment": {"part_colour": "#1050c8"}}, "39 or 40"),
    ("parts/eggs.mp4", belts.LINE, {"clean": {"split": True}}, "about 38"),
    ("parts/eggs.mp4", belts.LINE, {"clean": {"split": True, "open": 15}}, "about 38"),
    ("video/bolt-multi-size-detection.gif", belts.LINE, {}, "1"),
    ("video/car-detection.mp4", _DOWN, {"segment": {"method": "background"}}, "4"),
)
_SHOTS, _LESSONS, _WHOLE_BISCUITS = 60, 12, 7


def report(footage):
    report_counts(footage)
    report_gauging()
    report_teaching(footage)


def report_counts(footage):
    heading("Counts of real belts", "Clip", "Settings", "Right", "Counted", "Gaps")
    for name, line, settings, right in BELTS:
        if (footage / name).exists():
            images = (image for _, image in read_video(footage / name, format="bgr24"))
            events = belts.inspect(images, line, **settings)
            gaps = [event["reason"] for event in events if event["event"] == "gap"]
            reasons = ", ".join(f"{gaps.count(reason)} {reason}" for reason in sorted(set(gaps)))
            row(name, settings, right, len(events) - len(gaps), reasons or "none")


def report_gauging():
    heading("Errors in pixels, with a blur of 1 and noise of 2", "Part", "Size", "Mean", "Deviation", "Worst")
    for name in gauges.GAUGES:
        for size, errors in gauges.errors(name, np.random.default_rng(0), _SHOTS).items():
            row(name, size, f"{errors.mean():+.3f}", f"{errors.std(ddof=1):.3f}", f"{abs(errors).max():.3f}")


def report_teaching(footage):
    title = f"Taught from {ENOUGH_PARTS}, chosen at random {_LESSONS} times"
    heading(title, "Product", "Bad ones that fail", "Good ones that fail", "CPU ms for a part")
    random = np.random.default_rng(0)
    for name, (good, bad) in (_real_products(footage) | _generated_products(random)).items():
        examples = [Example.of(str(number), *part) for number, part in enumerate(good)]
        failed, costs = {kind: [] for kind in (*bad, None)}, []
        for _ in range(_LESSONS):
            order = random.permutation(len(good))
            taught = learn([examples[index] for index in order[:ENOUGH_PARTS]], "px").taught
            for kind, parts in (bad | {None: [good[index] for index in order[ENOUGH_PARTS:]]}).items():
                for shape, rules in parts:
                    began = time.process_time()
                    faults = judged(shape, replace(rules, taught=taught, ranges=taught.ranges)).faults
                    costs.append(1000 * (time.process_time() - began))
                    failed[kind].append(bool(faults))
        caught = ", ".join(f"{kind} {np.mean(failed[kind]):.0%}" for kind in bad)
        row(name, caught, f"{np.mean(failed[None]):.1%}", f"{np.median(costs):.1f}")


def _real_products(footage):
    if not (footage / "parts").exists():
        return {}
    good, bad = (
        [_largest(cv2.imread(path)) for path in sorted(footage.glob(f"parts/figures/{kind}/*.jpg"))]
        for kind in ("good", "bad")
    )
    whole, broken = [], []
    for path in sorted(footage.glob("parts/biscuits_*.jpg")):
        parts = sorted(parts_in(cv2.imread(path)), key=lambda part: -_fullness(part[0]))
        whole, broken = whole + parts[:_WHOLE_BISCUITS], broken + parts[_WHOLE_BISCUITS:]
    # A figure that the frame cuts off rightly fails, so it says nothing of teaching.
    good = [part for part in good if part[0].is_whole]
    return {"Plastic figures": (good, {"faulty": bad}), "Biscuits": (whole, {"broken": broken})}


def _fullness(shape):
    return shape.pixels / cv2.minEnclosingCircle(shape.outline)[1] ** 2


def _generated_products(random):
    def made(name, defect, count):
        return [_largest(getattr(products, name)(random, defect)) for _ in range(count)]

    return {
        f"Generated {name}s": (made(name, None, 80), {defect: made(name, defect, 20) for defect in defects})
        for name, defects in products.DEFECTS.items()
    }


def _largest(image):
    return max(parts_in(image), key=lambda part: part[0].pixels)


def parts_in(image):
    """Each object of a shot, not yet judged, with the rules of its frame."""
    settings = picture_settings({"preset": "inspection", "inspect": {"trigger": "modbus"}})
    found = render(*Planner(settings).plan(frame_from_image(image), 0.0)).detections
    return [(shape, found.rules) for shape in found.shapes]

"""Picture quality, beside per-frame OpenCV CLAHE."""

import argparse
import itertools
from pathlib import Path

import cv2
import numpy as np

from streamer import Enhancer
from tools.benchmarks import detail_quality, night_quality, parts_quality, real_quality, sheets
from tools.benchmarks import picture_quality as measure
from tools.benchmarks.material import FOOTAGE, VTEST, grey, photos, read_video
from tools.benchmarks.tables import heading, row

FIXED_CAMERAS = ("car-detection.mp4", "bottle-detection.mp4", "one-by-one-person-detection.mp4")
FRAMES = 800


def fixed_cameras(footage):
    paths = [VTEST, *(footage / "video" / name for name in FIXED_CAMERAS)]
    return [path for path in paths if path.exists()]


def steadiness(footage):
    clips = {path.name: read_video(path, FRAMES) for path in fixed_cameras(footage)}
    heading("Flicker", "Clip", "Ours", "OpenCV", "Times less", "Distance from OpenCV")
    ratios, distances = [], []
    for name, clip in clips.items():
        found = measure.steadiness(clip)
        ratios.append(found.their_flicker / found.our_flicker)
        distances.append(found.distance)
        row(
            name,
            f"{found.our_flicker:.3f}",
            f"{found.their_flicker:.3f}",
            f"{ratios[-1]:.1f}",
            f"{found.distance:.1f}",
        )
    row(
        "All (geometric mean; mean)",
        "",
        "",
        f"{np.exp(np.log(ratios).mean()):.1f}",
        f"{np.mean(distances):.1f}",
    )
    if after := [measure.distance_after_cut(*pair) for pair in itertools.permutations(clips.values(), 2)]:
        print(
            f"\nAt the third frame after a cut, the distance is at most {max(after):.1f} ({len(after)} cuts)."
        )


def night():
    heading(
        "Noise on what stands still",
        "Mean in",
        "Noise σ",
        "Mean out",
        "Contrast to noise",
        "OpenCV's",
    )
    scene = read_video(VTEST, 1, "bgr24")[0][1]
    for mean, sigma in ((8, 2), (20, 4), (30, 8)):
        found = measure.night_scene(scene, mean, sigma, object_contrast=2 * sigma)
        row(mean, sigma, f"{found.mean:.0f}", f"{found.ours:.1f}", f"{found.theirs:.1f}")
    heading("Night stills", "Mean in", "PSNR, dB", "SSIM", "OpenCV's PSNR", "OpenCV's SSIM")
    scores = {mean: measure.night_stills(photos().values(), [mean]) for mean in (5, 10, 20, 40)}
    for mean, (ours, theirs) in {**scores, "All": np.mean(list(scores.values()), axis=0)}.items():
        row(mean, f"{ours[0]:.1f}", f"{ours[1]:.2f}", f"{theirs[0]:.1f}", f"{theirs[1]:.2f}")


def auto():
    heading(
        "Day to night to fog", "Photo", "Change by day", "Mean at night", "Contrast in fog", "Greatest jump"
    )
    for name, photo in photos().items():
        found = measure.day_to_night_to_fog(cv2.resize(photo, (320, 240), interpolation=cv2.INTER_AREA))
        figures = f"{found.by_day:.1f}", f"{found.mean_at_night:.0f}", f"{found.contrast_in_fog:.1f}×"
        row(name, *figures, f"{found.greatest_jump:.1f}")


def thermal(footage):
    heading(
        "Thermal",
        "Scene",
        "Output span",
        "Levels used",
        "Greatest step",
        "With min–max scaling",
        "Contrast kept",
    )
    scenes = {path.name: cv2.imread(str(path), -1) for path in sorted(footage.glob("highbit/*.png"))}
    for name, scene in (scenes or {"chelsea": grey(photos()["chelsea"])}).items():
        found = measure.thermal(scene)
        row(
            name,
            found.span,
            found.levels,
            f"{found.step:.1f}",
            f"{found.their_step:.0f}",
            f"{found.contrast_kept:.0%}",
        )


def segmentation(footage):
    paths = [footage / "segmentation" / f"nuclei_dsb{part}.tif" for part in ("", "_mask")]
    if not paths[0].exists():
        return
    image, truth = (cv2.imread(str(path), -1) for path in paths)
    methods = ("otsu", "peaks", "gmm")
    heading("F-measure on nuclei", "Preset", *methods, "OpenCV's Otsu")
    theirs = measure.f_measure(cv2.threshold(image, 0, 255, cv2.THRESH_OTSU)[1], truth)
    for preset in ("none", "inspection"):
        masks = (Enhancer(preset, segment={"method": method}).process(image).mask for method in methods)
        row(preset, *(f"{measure.f_measure(mask, truth):.2f}" for mask in masks), f"{theirs:.2f}")


def detail(footage):
    paths = fixed_cameras(footage)
    pictures = photos() | {path.name: read_video(path, 75, "bgr24")[-1][1] for path in paths}
    detail_quality.report(pictures, {path.name: read_video(path, FRAMES // 2) for path in paths})


PARTS = {
    "night": night_quality.report,
    "real": real_quality.report,
    "flicker": steadiness,
    "noise": lambda footage: night(),
    "transitions": lambda footage: auto(),
    "thermal": thermal,
    "masks": segmentation,
    "detail": detail,
    "parts": parts_quality.report,
}


def main():
    parser = argparse.ArgumentParser("tools/quality", description=__doc__)
    parser.add_argument(
        "--footage", type=Path, default=FOOTAGE, help="real clips; without them, vtest.avi alone"
    )
    parser.add_argument(
        "--sheets", type=Path, metavar="FOLDER", help="draw contact sheets of the footage instead"
    )
    parser.add_argument("--figures", type=Path, metavar="FOLDER", help="draw the manual's pictures instead")
    parser.add_argument("--only", dest="parts", action="append", choices=PARTS, help="measure just this part")
    arguments = parser.parse_args()
    if arguments.sheets:
        sheets.contact_sheets(arguments.footage, arguments.sheets)
    elif arguments.figures:
        sheets.figures(arguments.figures)
    else:
        for name in arguments.parts or PARTS:
            PARTS[name](arguments.footage)


if __name__ == "__main__":
    main()

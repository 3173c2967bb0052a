"""Pictures to look at, for the faults that numbers miss: halos, seams, colour shifts and ghosts."""

import itertools

import cv2
import numpy as np
import skimage.data

from streamer import Enhancer, ops
from streamer.config.load import CommandLine, load_config
from streamer.media.arrays import image_from_frame
from streamer.media.convert import to_sdr
from streamer.sources.kinds import open_source
from tools.benchmarks import material, night_quality, real_quality

_CROP = 260, 440
_RUN = 54, 57  # the frames of a clip that are shown
_PERSON_RUN = range(30, 40)


def sheet(pictures, columns, width):
    """`pictures` maps captions to images."""
    cells = []
    for caption, image in pictures.items():
        cell = cv2.resize(
            image, (width, width * image.shape[0] // image.shape[1]), interpolation=cv2.INTER_AREA
        )
        cell = np.pad(
            cell if cell.ndim == 3 else np.dstack([cell] * 3), ((26, 2), (2, 2), (0, 0)), constant_values=255
        )
        cells.append(
            cv2.putText(cell, caption, (4, 19), cv2.FONT_HERSHEY_SIMPLEX, 0.55, (0, 0, 0), 1, cv2.LINE_AA)
        )
    cells += [np.full_like(cells[0], 255)] * (-len(cells) % columns)
    return np.vstack([np.hstack(cells[start : start + columns]) for start in range(0, len(cells), columns)])


def first_frames(source, count):
    with open_source(load_config(CommandLine(source=str(source))).streams["main"]) as opened:
        return [
            (image_from_frame(to_sdr(frame)), time)
            for frame, time in itertools.islice(opened.frames(), count)
        ]


def last_result(frames, preset, **settings):
    enhancer = Enhancer(preset, **settings)
    return [enhancer.process(*frame) for frame in frames][-1]


def _crop(image, centre):
    top, left = (
        int(np.clip(at - side // 2, 0, max(size - side, 0)))
        for at, side, size in zip(centre, _CROP, image.shape, strict=False)
    )
    crop = image[top : top + _CROP[0], left : left + _CROP[1]]
    return np.pad(crop, ((0, _CROP[0] - crop.shape[0]), (0, _CROP[1] - crop.shape[1]), (0, 0)))


def _peak(plane):
    return np.unravel_index(
        cv2.blur(material.grey(plane).astype(np.float32), (101, 101)).argmax(), plane.shape[:2]
    )


def _compared(runs):
    """A column for each method, of its frames: the last whole, and then crops at full size.

    A still is cropped where we change it most and where it has most edges; a clip, where it moves most.
    """
    given, _, ours, *_ = runs.values()
    if len(given) > 1:
        crops = [(index, _peak(cv2.absdiff(given[0], given[-1]))) for index in range(len(given))]
    else:
        edges = cv2.convertScaleAbs(cv2.Laplacian(given[0], cv2.CV_16S))
        crops = [(0, _peak(cv2.absdiff(given[0], ours[0]))), (0, _peak(edges))]
    rows = [{name: images[-1] for name, images in runs.items()}]
    for index, centre in crops:
        rows.append(
            {
                f"{name}, full size, frame {index}": _crop(images[index], centre)
                for name, images in runs.items()
            }
        )
    return np.vstack([sheet(each, len(runs), _CROP[1]) for each in rows])


def _person_run(path):
    """Consecutive frames of a small dark clip, in a column for each method."""
    clips = {method: night_quality.played(path, method) for method in night_quality.METHODS}
    return sheet(
        {f"{name}, {n}": clip[n] for n in _PERSON_RUN for name, clip in clips.items()}, len(clips), 640
    )


def contact_sheets(footage, folder):
    """The input, OpenCV's CLAHE and ours, for each real still and clip; and runs of people in the dark."""
    folder.mkdir(parents=True, exist_ok=True)
    for path in night_quality.people(footage):
        cv2.imwrite(str(folder / f"{path.stem}.png"), _person_run(path))
    presets = dict.fromkeys([material.VTEST, *sorted(footage.glob("video/*.m*"))], ("auto",))
    presets |= dict.fromkeys(footage.glob(real_quality.INFRARED_CLIP), ("auto", "night"))
    presets |= dict.fromkeys(footage.glob("night/pairs/*_low.png"), ("auto", "night"))
    presets |= dict.fromkeys(footage.glob("fog/pairs/*_hazy.jpg"), ("auto", "fog"))
    presets |= {path: kind.presets for kind in real_quality.KINDS.values() for path in kind.paths(footage)}
    for path, ours in presets.items():
        methods = "OpenCV CLAHE", *ours
        if path.suffix in (".jpg", ".png"):
            image = cv2.imread(str(path))
            runs = {
                "input": [image],
                **{each: [real_quality.enhanced_still(image, each)] for each in methods},
            }
        else:
            runs = {
                each: list(itertools.islice(real_quality.played(path, each), *_RUN))
                for each in ("input", *methods)
            }
        cv2.imwrite(str(folder / f"{path.stem}.png"), _compared(runs))


def figures(folder):
    """From the demo, and from photos that come with scikit-image and are in the public domain."""
    random, coffee = np.random.default_rng(0), material.photos()["coffee"]
    dark = material.through_a_sensor(material.to_linear(coffee) * material.exposure_for(coffee, 12), random)
    backlit = ops.gamma(skimage.data.camera()[40:380], 1.5)
    thickness = np.linspace(0.85, 0.5, len(coffee))[:, None, None]
    dull, coins = skimage.data.camera()[40:380] // 3 + 60, skimage.data.coins()

    def compared(frames, preset):
        last = frames[-1][0]
        return {
            "input": last,
            "OpenCV CLAHE": material.opencv_clahe(last),
            preset: last_result(frames, preset).image,
        }

    def each(image, section, methods, part="image"):
        results = {
            method: Enhancer("none", **{section: {"method": method}}).process(image) for method in methods
        }
        return {"input": image, **{method: getattr(result, part) for method, result in results.items()}}

    detailed = {
        "input": coffee,
        "OpenCV CLAHE": material.opencv_clahe(coffee),
        "OpenCV detailEnhance": cv2.detailEnhance(coffee),
        "faithful, amount 0.5": ops.enhance_detail(coffee, 0.5),
        "faithful, amount 1": ops.enhance_detail(coffee),
        "live, amount 1": last_result([(coffee, 0)], "none", detail={"amount": 1}).image,
    }
    astronaut = material.photos()["astronaut"][:340]
    given = {
        "dark": material.through_a_sensor(
            material.to_linear(astronaut) * material.exposure_for(astronaut, 14), random
        ),
        "against the light": cv2.cvtColor(backlit, cv2.COLOR_GRAY2BGR),
        "in fog": material.fogged(coffee, thickness),
    }
    given = {
        name: cv2.resize(image, (512, 340), interpolation=cv2.INTER_AREA) for name, image in given.items()
    }
    enhanced = {f"{name}, with no setting": Enhancer().process(image).image for name, image in given.items()}
    sheets = {
        "before-and-after": sheet(given | enhanced, 3, 420),
        "detail": sheet(detailed, 3, 420),
        "auto": sheet(compared(first_frames("demo", 50), "auto"), 3, 420),
        "night": sheet(compared([(dark, 0)], "night"), 3, 420),
        "backlight": sheet(compared([(backlit, 0)], "backlight"), 3, 420),
        "fog": sheet(compared([(material.fogged(coffee, thickness), 0)], "fog"), 3, 420),
        "contrast": sheet(each(dull, "contrast", ("stretch", "equalize", "match", "clahe", "ahe")), 3, 420),
        "segment": sheet(each(coins, "segment", ("otsu", "peaks", "gmm"), "mask"), 4, 314),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, image in sheets.items():
        cv2.imwrite(str(folder / f"{name}.jpg"), image, [cv2.IMWRITE_JPEG_QUALITY, 85])

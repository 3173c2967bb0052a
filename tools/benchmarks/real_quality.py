"""Scores on real footage, beside per-frame OpenCV CLAHE and FFmpeg's `hqdn3d`."""

import itertools
import subprocess
from dataclasses import dataclass

import av
import cv2
import numpy as np
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from streamer import Enhancer
from streamer.enhancement.planner import Planner
from streamer.enhancement.presets import picture_settings
from streamer.enhancement.render import render
from streamer.media.arrays import image_from_frame
from streamer.media.convert import convert, to_sdr
from streamer.media.ffmpeg import frame_from_ffmpeg
from tools.benchmarks import scores
from tools.benchmarks.material import opencv_clahe
from tools.benchmarks.tables import heading, row

PEERS = "OpenCV CLAHE", "hqdn3d"
DARK_CLIPS = "video/night_driveway_1080p.mp4", "video/night_1080p50.mov"
INFRARED_CLIP = "video/infrared_camera_trap.mp4"
_SCORED_EVERY = 25  # frames of a clip


def decoded(path):
    with av.open(str(path)) as container:
        yield from container.decode(video=0)


def _as_image(picture):
    return image_from_frame(convert(to_sdr(frame_from_ffmpeg(picture)), depth=8))


def _hqdn3d(path):
    """By FFmpeg's own program, since PyAV's wheels lack the filter."""
    command = ["ffmpeg", "-v", "fatal", "-i", path, "-an", "-vf", "hqdn3d", "-fps_mode", "passthrough"]
    with (
        subprocess.Popen(
            [*command, "-c:v", "ffvhuff", "-f", "matroska", "-"], stdout=subprocess.PIPE
        ) as ffmpeg,
        av.open(ffmpeg.stdout) as container,
    ):
        yield from container.decode(video=0)


def played(path, method, every=1):
    """Every nth frame of a clip as BGR. The `method` is "input", a preset, or one of the `PEERS`."""
    if method == "input" or method in PEERS:
        pictures = _hqdn3d(path) if method == "hqdn3d" else decoded(path)
        images = map(_as_image, itertools.islice(pictures, 0, None, every))
        yield from map(opencv_clahe, images) if method == "OpenCV CLAHE" else images
        return
    # As the daemon does it: on the decoder's own planes.
    planner = Planner(picture_settings({"preset": method}))
    for index, picture in enumerate(decoded(path)):
        planned = planner.plan(frame_from_ffmpeg(picture), picture.time)
        if index % every == 0:
            yield image_from_frame(render(*planned).picture)


def enhanced_still(image, method):
    if method == "hqdn3d":
        command = ["ffmpeg", "-v", "error", "-i", "-", "-vf", "format=yuvj444p,hqdn3d", "-pix_fmt", "bgr24"]
        pixels = subprocess.check_output(
            [*command, "-f", "rawvideo", "-"], input=cv2.imencode(".bmp", image)[1].tobytes()
        )
        return np.frombuffer(pixels, np.uint8).reshape(image.shape)
    return opencv_clahe(image) if method in PEERS else Enhancer(method).process(image).image


def pairs_of(path, method):
    """(input, output) for a still, or for some frames of a clip."""
    if path.suffix in (".jpg", ".png"):
        image = cv2.imread(str(path))
        return [(image, enhanced_still(image, method))]
    return zip(played(path, "input", _SCORED_EVERY), played(path, method, _SCORED_EVERY), strict=True)


@dataclass(frozen=True)
class Kind:
    """A kind of footage, and its scores with the way that they are summed up over its files."""

    name: str
    patterns: tuple[str, ...]
    presets: tuple[str, ...]
    scores: dict

    def paths(self, footage):
        return sorted(path for pattern in self.patterns for path in footage.glob(pattern))

    def measure(self, footage, method):
        """Each score's summary. A clip counts as one file, with its own summary."""
        files = [
            np.array([[score(*pair) for score in self.scores] for pair in pairs_of(path, method)])
            for path in self.paths(footage)
        ]
        return {
            score: float(_SUMMARIES[summary]([_SUMMARIES[summary](each[:, index]) for each in files]))
            for index, (score, summary) in enumerate(self.scores.items())
        }


_SUMMARIES = {"greatest": np.nanmax, "least": np.nanmin, "median": np.nanmedian}
_LAMPS = {scores.burnt: "greatest", scores.lit_detail: "least", scores.shadow_level: "median"}
KINDS = {
    kind.name: kind
    for kind in (
        Kind(
            "Dark H.264",
            DARK_CLIPS,
            ("auto", "night"),
            {scores.shadow_colour: "greatest", scores.burnt: "greatest", scores.mean_level: "least"},
        ),
        Kind("Night streets", ("night/street*",), ("auto", "night"), _LAMPS),
        Kind("Backlit", ("backlit/*",), ("auto", "backlight"), {**_LAMPS, scores.shadow_shapes: "median"}),
        Kind("Fog", ("fog/H*", "video/mist*"), ("auto", "fog"), {scores.far_contrast: "median"}),
        Kind("More fog", ("more_fog/*.jpg",), ("auto", "fog"), {scores.far_contrast: "least"}),
        Kind(
            "Good daylight", ("daylight/*",), ("auto",), {scores.change: "greatest", scores.texture: "least"}
        ),
    )
}


def pulse_and_contrast(path, method):
    """Each over the input's."""
    firsts = [next(played(path, each, 100)) for each in ("input", method)]
    return scores.pulse(played(path, method)) / scores.pulse(played(path, "input")), scores.contrast(*firsts)


def likeness_to_truth(pairs, method):
    """Mean PSNR and SSIM, in colour, over (input, truth) pairs."""
    shown = [(truth, enhanced_still(image, method)) for image, truth in pairs]
    return (
        float(np.mean([peak_signal_noise_ratio(*each) for each in shown])),
        float(np.mean([structural_similarity(*each, channel_axis=2) for each in shown])),
    )


def exposure_pairs(footage):
    return _read_pairs(footage.glob("night/pairs/*_low.png"), "_low", "_high")


def haze_pairs(footage):
    """With a black box in both, as behind a camera's clock."""
    pairs = _read_pairs(footage.glob("fog/pairs/*_hazy.jpg"), "_hazy", "_clear")
    for image in itertools.chain(*pairs):
        image[10:50, 10:310] = 0
    return pairs


def _read_pairs(paths, given, truth):
    return [
        (cv2.imread(str(path)), cv2.imread(str(path.with_name(path.name.replace(given, truth)))))
        for path in sorted(paths)
    ]


def report(footage):
    heading("Real footage", "Footage", "Score", "`auto`", "Its own preset", "OpenCV's CLAHE", "`hqdn3d`")

    def rows(name, labels, own, measure):
        columns = [measure(method) if method else [None] * len(labels) for method in ("auto", own, *PEERS)]
        for index, (label, *figures) in enumerate(zip(labels, *columns, strict=True)):
            cells = ("" if each is None else f"{each:.{2 if each < 10 else 1}f}" for each in figures)
            row("" if index else f"{name}{f', `{own}`' if own else ''}", label, *cells)

    for kind in KINDS.values():
        if paths := kind.paths(footage):
            labels = [
                f"{score.__name__.replace('_', ' ').capitalize()}, {how}"
                for score, how in kind.scores.items()
            ]
            own = kind.presets[1] if len(kind.presets) > 1 else None
            rows(
                f"{kind.name} ({len(paths)})",
                labels,
                own,
                lambda method, k=kind: k.measure(footage, method).values(),
            )
    if (clip := footage / INFRARED_CLIP).exists():
        rows("Infrared (1)", ["Pulse", "Contrast"], "night", lambda method: pulse_and_contrast(clip, method))
    for name, own, pairs in (
        ("LOL", "night", exposure_pairs(footage)),
        ("O-HAZE", "fog", haze_pairs(footage)),
    ):
        if pairs:
            rows(
                f"{name} ({len(pairs)})",
                ["PSNR, dB", "SSIM"],
                own,
                lambda method, p=pairs: likeness_to_truth(p, method),
            )

"""Real pictures, and faults added to them in a known way."""

import itertools
from functools import cache
from pathlib import Path

import av
import cv2
import numpy as np
import skimage.data

VTEST = Path("/usr/share/doc/opencv-doc/examples/data/vtest.avi")
FOOTAGE = Path(__file__).resolve().parents[3] / "shared" / "footage"


def read_video(path, count=None, format="gray"):
    """(time, array) for the first `count` frames."""
    with av.open(str(path)) as container:
        frames = itertools.islice(container.decode(video=0), count)
        return [(frame.time, frame.to_ndarray(format=format)) for frame in frames]


@cache
def photos():
    """Well-exposed colour photographs that come with scikit-image, as BGR."""
    names = ("astronaut", "coffee", "chelsea", "immunohistochemistry")
    found = {name: getattr(skimage.data, name)() for name in names}
    found["motorcycle"] = skimage.data.stereo_motorcycle()[0]
    found = {name: np.ascontiguousarray(photo[..., ::-1]) for name, photo in found.items()}
    for photo in found.values():
        photo.setflags(write=False)  # they are shared
    return found


def grey(image):
    return image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)


def to_linear(image):
    signal = np.arange(256) / 255
    return np.where(signal <= 0.04045, signal / 12.92, ((signal + 0.055) / 1.055) ** 2.4)[image]


def to_srgb(light):
    light = np.clip(light, 0, 1)
    signal = np.where(light <= 0.0031308, light * 12.92, 1.055 * light ** (1 / 2.4) - 0.055)
    return np.rint(signal * 255).astype(np.uint8)


def exposure_for(image, mean):
    """The share of the light that leaves the picture with this mean level."""
    counts, shares = np.bincount(image[::4, ::4].ravel(), minlength=256), np.geomspace(1e-3, 1, 120)
    means = to_srgb(np.outer(shares, to_linear(np.arange(256)))) @ counts / counts.sum()
    return float(np.interp(mean, means, shares))


def through_a_sensor(light, random, full_well=8000, read_noise=2.5):
    """Shot noise and read noise, in electrons, as from a small sensor at high gain."""
    electrons = random.poisson(light * full_well) + random.normal(0, read_noise, light.shape)
    return to_srgb(electrons / full_well)


def noisy(image, sigma, random):
    top = np.iinfo(image.dtype).max
    return np.clip(np.rint(image + random.normal(0, sigma, image.shape)), 0, top).astype(image.dtype)


def fogged(image, thickness, veil=185):
    return np.rint(image * (1 - thickness) + veil * thickness).astype(np.uint8)


def opencv_clahe(image):
    """The usual five lines."""
    clahe = cv2.createCLAHE(2.0, (8, 8))
    if image.ndim == 2:
        return clahe.apply(image)
    lab = cv2.cvtColor(image, cv2.COLOR_BGR2LAB)
    lab[..., 0] = clahe.apply(np.ascontiguousarray(lab[..., 0]))
    return cv2.cvtColor(lab, cv2.COLOR_LAB2BGR)

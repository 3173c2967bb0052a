"""Gaussian mixtures: over an image's pixels, and for each pixel over time."""

from collections.abc import Iterable, Iterator

import numpy as np

from streamer.enhancement.steps.segment.labelling import class_values
from streamer.enhancement.steps.segment.motion import learning_rate
from streamer.kernels import mixture as mixtures
from streamer.kernels.background import new_model, update_background
from streamer.kernels.jit import Array
from streamer.kernels.lookup import look_up
from streamer.kernels.mixture import Mixture
from streamer.media.arrays import as_integers, checked_image
from streamer.ops._arguments import number, whole
from streamer.ops._brightness import Binned, brightness_of

_MAX_COLOURS = 100_000  # pixels that a fit looks at; more would change it by nothing that shows
_LUMA_OF_BGR = np.array([0.114, 0.587, 0.299])


def fit_mixture(image: Array, classes: int = 2) -> Mixture:
    """Fit Gaussians to the levels, or with full covariances to the colours, by EM from Otsu's split.

    The result is in the image's own units, sorted from dark to bright. Of a colour image, at most 100,000
    evenly spaced pixels are used.
    """
    image, classes = checked_image(image), whole("classes", classes, 2, 16)
    # A level stands for all that rounds to it, so no class is narrower than that.
    floor = (1 / 65535 if image.dtype == np.float32 else 1) ** 2 / 12
    if image.ndim == 3:
        colours = image.reshape(-1, 3)
        colours = colours[:: -(-len(colours) // _MAX_COLOURS) | 1]
        return mixtures.fit_mixture(colours, np.ones(len(colours)), classes, floor, brightness=_LUMA_OF_BGR)
    binned = Binned.of(image)
    used = binned.counts > 0
    return mixtures.fit_mixture(
        binned.centres[used, None], binned.counts[used], classes, max(floor, binned.width**2 / 12)
    )


def mixture_mask(image: Array, mixture: Mixture | int = 2) -> Array:
    """Each pixel's class of highest posterior, under a mixture or a new fit with that many classes."""
    image = checked_image(image)
    if not isinstance(mixture, Mixture):
        mixture = fit_mixture(image, mixture)
    channels, values = 1 if image.ndim == 2 else 3, class_values(len(mixture.weights))
    if mixture.means.shape[1] != channels:
        raise ValueError(f"mixture has {mixture.means.shape[1]} channels, but image has {channels}")
    if channels == 1 and image.dtype != np.float32:
        codes = np.arange(np.iinfo(image.dtype).max + 1)[:, None]
        return look_up(image, values[mixtures.classify(codes, mixture)])
    return np.asarray(values[mixtures.classify(image.reshape(-1, channels), mixture)]).reshape(
        image.shape[:2]
    )


def background_masks(
    frames: Iterable[Array], history: float = 500, deviations: float = 4.0
) -> Iterator[Array]:
    """For each frame, 255 where its brightness is not the background's (Zivkovic, 2004).

    The model remembers about `history` frames, and marks what lies over `deviations` σ from it. The first
    mask is empty. Deep frames are scaled by the range that the first one uses.
    """
    return _background_masks(iter(frames), number("history", history, 1), number("deviations", deviations, 0))


def _background_masks(frames: Iterator[Array], history: float, deviations: float) -> Iterator[Array]:
    for seen, frame in enumerate(frames, start=1):
        plane = as_integers(brightness_of(frame, "each frame"))
        if seen == 1:
            first, model = plane, new_model(plane.shape)
            scale = 1.0 if plane.dtype == np.uint8 else 255 / max(int(np.ptp(plane)), 255)
        if (plane.shape, plane.dtype) != (first.shape, first.dtype):
            raise ValueError(f"frame {seen} differs from the first in size or dtype")
        yield update_background(model, plane, scale, learning_rate(seen, history), deviations)

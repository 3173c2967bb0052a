"""One clear picture of a thing, from the mean of many frames in which it has been followed.

Nothing is made up: each pixel is a weighted mean of what the camera sent.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from streamer.kernels.jit import Array

Box = tuple[int, int, int, int]  # left, top, width and height

_BLUR = 1.0  # σ in pixels, so that noise does not lead the search
_REACH = 0.5  # of the box's longer side: how far from where it is expected the thing is looked for
_LEAST_REACH = 12  # pixels
_UNLIKE = 2.0  # times the least mismatch: a frame with more shows something else
_MISSES = 3  # in a row, after which the thing is given up
_LOCAL, _TOLERATED = (
    2.5,
    2.2,
)  # σ of the places that are judged apart; and times the noise that they may differ
_LEAST_NOISE = 0.5 / 255  # a codec repeats what stands still, so there it shows none
_WORTH_BENDING = 0.9  # of a shift's mismatch: with less to gain, six parameters would only fit the noise
_REFINING = cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 30, 1e-4


@dataclass(frozen=True)
class Stack:
    image: Array  # float32, with the frames' own levels
    used: int  # frames


def stacked(images: Sequence[Array], chosen: int, box: Box, scale: int = 1) -> Stack:
    """What lies in `box` in the `chosen` one of these consecutive images, which are H×W or H×W×3."""
    start = np.array([[1, 0, box[0]], [0, 1, box[1]]], np.float32)
    places = {chosen: start}
    for _ in range(2):  # the first mean is a far better template than one frame
        template = _blurred(np.mean([_cut(images[n], at, box) for n, at in places.items()], axis=0))
        places = _followed(images, chosen, start, template, box)
    cuts = np.array([_cut(images[n], at, box, scale) for n, at in places.items()])
    # A frame has no say where it differs from the chosen one by more than noise. So nothing is smeared.
    differences = np.array([_size_of(cut - cuts[0], scale) for cut in cuts])
    weights = 1 / (1 + (differences / (_TOLERATED * _noise_of(images, chosen))) ** 6)
    is_used = weights.mean(axis=(1, 2)) > 0.5
    cuts, weights = cuts[is_used], weights[is_used]
    weights = weights[..., None] if cuts.ndim == 4 else weights
    return Stack((cuts * weights).sum(axis=0) / weights.sum(axis=0), len(cuts))


def _size_of(difference: Array, scale: int = 1) -> Array:
    """Its root mean square round each place. A plain mean would be 0 wherever it changes its sign."""
    smooth = cv2.GaussianBlur(as_grey(difference), (0, 0), _BLUR * scale)
    return np.asarray(np.sqrt(cv2.GaussianBlur(smooth * smooth, (0, 0), _LOCAL * scale)))


def _noise_of(images: Sequence[Array], chosen: int) -> float:
    """By how much most of the picture differs between near frames."""
    own = images[chosen].astype(np.float32)
    near = [*images[max(chosen - 3, 0) : chosen], *images[chosen + 1 : chosen + 4]]
    sizes = [float(np.median(_size_of(other - own))) for other in near]
    return max(float(np.median(sizes or 0)), _LEAST_NOISE * np.iinfo(images[0].dtype).max)


def _followed(
    images: Sequence[Array], chosen: int, start: Array, template: Array, box: Box
) -> dict[int, Array]:
    """For each frame that shows the thing, the chosen one first: the map from the box to that frame."""
    found: dict[int, tuple[Array, float]] = {}
    for way in (range(chosen + 1, len(images)), range(chosen - 1, -1, -1)):
        place, speed, misses, least = start, np.zeros((2, 3), np.float32), 0, np.inf
        for number in way:
            matched, mismatch = _matched(images[number], place + speed, template, box)
            least = min(least, mismatch)
            if mismatch <= _UNLIKE * least:
                speed[:, 2] = (matched - place)[:, 2]
                place, misses, found[number] = matched, 0, (matched, mismatch)
            elif (misses := misses + 1) == _MISSES:
                break
            else:
                place = place + speed
    # It must also fit better than a blank would, or a frame of something else could pass for the best.
    most = min(_UNLIKE * min((each for _, each in found.values()), default=0), float(template.std()))
    return {chosen: start} | {
        number: place for number, (place, mismatch) in found.items() if mismatch <= most
    }


def _matched(image: Array, expected: Array, template: Array, box: Box) -> tuple[Array, float]:
    """The best map near the `expected` one, and the mismatch that it leaves."""
    width, height = box[2:]
    reach = max(round(_REACH * max(width, height)), _LEAST_REACH)
    around = _shifted(expected, -reach, -reach)
    window = _blurred(_cut(image, around, (0, 0, width + 2 * reach, height + 2 * reach)))
    _, _, _, (x, y) = cv2.minMaxLoc(cv2.matchTemplate(window, template, cv2.TM_CCOEFF_NORMED))
    warp = np.array([[1, 0, x], [0, 1, y]], np.float32)

    def mismatch_of(warp: Array) -> float:
        return float((_cut(window, warp, box) - template).std())

    for motion, gain in ((cv2.MOTION_TRANSLATION, 1.0), (cv2.MOTION_AFFINE, _WORTH_BENDING)):
        try:
            refined = cv2.findTransformECC(template, window, warp.copy(), motion, _REFINING, None, 1)[1]  # type: ignore[call-overload]
        except cv2.error:  # it did not converge
            break
        warp = refined if mismatch_of(refined) <= gain * mismatch_of(warp) else warp
    return (around @ np.vstack([warp, (0, 0, 1)])).astype(np.float32), mismatch_of(warp)


def _shifted(place: Array, x: float, y: float) -> Array:
    return np.asarray(place @ np.array([[1, 0, x], [0, 1, y], [0, 0, 1]], np.float32))


def _cut(image: Array, place: Array, box: Box, scale: int = 1) -> Array:
    """Each frame is enlarged on its own, so their shifts by fractions of a pixel add true detail."""
    finer = _shifted(place, *[0.5 / scale - 0.5] * 2) / np.array([scale, scale, 1], np.float32)
    flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
    size = box[2] * scale, box[3] * scale
    return cv2.warpAffine(image, finer, size, flags=flags, borderMode=cv2.BORDER_REPLICATE).astype(np.float32)


def as_grey(image: Array) -> Array:
    return cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) if image.ndim == 3 else image


def _blurred(image: Array) -> Array:
    return cv2.GaussianBlur(as_grey(image), (0, 0), _BLUR)

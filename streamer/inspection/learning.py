"""From good parts to the limits that would accept their like."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import cv2
import numpy as np

from streamer.inspection.gauging import Gauged
from streamer.inspection.judging import OVEREXPOSED, measured
from streamer.inspection.likeness import Look, Seen, differences, spot_maps
from streamer.inspection.measuring import Detection, InspectionRules
from streamer.inspection.taught import COARSE, Maps, Taught, Template
from streamer.kernels.jit import Array

ENOUGH_PARTS, _NEARLY_ENOUGH, MOST_PARTS = 20, 17, 200

# The share of good parts that may go beyond any one limit. There are about 30, and real tails are long.
_BEYOND = 0.0002
_MOST_DEVIATIONS = 6.0  # for a few parts, whose spread says little anyway
_UNLIKE, _TRIMMED = 8.0, 0.2  # deviations; and the share of the parts that has no say in what a deviation is
_FEW, _PLAINLY, _APART = 5, 0.05, 0.7  # parts; a share of a value; and of its whole range
_OTHER_KIND = 2.0  # a ratio of areas
_LONE_PART = 0.05  # the share by which its like may differ from it; that shrinks with each further part
_LEAST_SIZE, _LEAST_SOLIDITY = 0.2, 0.005  # by which a limit lies from the mean; the former in pixels
_LEAST_LEVEL, _LEAST_CHROMA = 0.12, 3.0  # the same: a share, since lamps age; and steps
_LEAST_PLAY, _LEAST_VARIATION = 0.15, 1.0  # cells or pixels; and levels
_DENT, _PINHOLE = 0.15, 0.04  # of the width: a deeper notch is meant, and a smaller hole may be a highlight
_TRUE_BORE = 0.02  # of its diameter; one that varies by more is a gap between limbs, which may open
_NEAR = 4.0  # cells from an outline
# Times as many deviations. A limb may lie far out, but bending takes nothing away.
_TAILS = {"outline": 1.6, "outline lack": 0.85}
_LEAST_BULK = 0.006
_ROOT = 3  # which evens out the long tail of a greatest value
_DIGITS = 4


@dataclass(frozen=True)
class Example:
    name: str
    look: Look
    measurements: dict[str, float]
    is_overexposed: bool

    @classmethod
    def of(cls, name: str, shape: Detection, rules: InspectionRules) -> "Example":
        gauged = Gauged(shape, rules.scale)
        return cls(name, Look(gauged), measured(gauged, rules.scale)[0], gauged.is_overexposed)


@dataclass(frozen=True)
class Lesson:
    taught: Taught
    used: int
    unlike: dict[str, str]  # each part that was left out, by its name, and in what it differs
    mixed: str | None  # in what the others are of two kinds
    is_overexposed: bool

    @property
    def doubts(self) -> list[str]:
        unlike = [
            f"{name} differs from the others in its {what}, and is left out"
            for name, what in self.unlike.items()
        ]
        mixed = (
            f"the parts are of two kinds by their {self.mixed}, so all between passes; teach each by itself"
        )
        return unlike + [mixed] * bool(self.mixed) + [OVEREXPOSED] * self.is_overexposed

    @property
    def summary(self) -> str:
        if self.used >= _NEARLY_ENOUGH:
            outlook = "At most about 1 good part in 50 should fail, if these show how good parts vary."
        else:
            outlook = (
                f"Good parts may fail; {ENOUGH_PARTS} or more, lying every way, would show how they vary."
            )
        return f"From {self.used} good part{'s' * (self.used > 1)}, in {self.taught.unit}. {outlook}"


def learn(examples: Sequence[Example], unit: str) -> Lesson:
    """Each part is compared with all the others, and not with itself, as a later one will be."""
    areas = np.sort([each.measurements["area"] for each in examples])
    usual = areas[np.searchsorted(np.cumsum(areas), areas.sum() / 2)]  # crumbs have little say in this
    unlike = {
        each.name: "area"
        for each in examples
        if not 1 / _OTHER_KIND < each.measurements["area"] / usual < _OTHER_KIND
    }
    for is_last in (False, True):
        kept = [each for each in examples if each.name not in unlike]
        template, features = _features(kept)
        strays = {
            kept[index].name: name for name, each in reversed(features.items()) for index in each.strays()
        }
        if is_last or not strays or 2 * len(strays) >= len(kept):
            break
        unlike |= strays
    mixed = next((name for name, each in features.items() if each.is_of_two_kinds), None)
    colour = tuple(features.pop(f"colour {plane}").limits() for plane in range(3))
    spots = tuple(features.pop(name).limits()[1] for name in list(features) if name.startswith("spots"))
    outline, lack = (features.pop(name).limits(tail)[1] for name, tail in _TAILS.items())
    ranges = {name: (max(low, 0), high) for name, each in features.items() for low, high in [each.limits()]}
    ranges["solidity"] = ranges["solidity"][0], 1.0
    if (
        len(holes := {each.measurements["holes"] for each in kept}) == 1
        and ranges.get("hole_diameter", [0])[0]
    ):
        ranges["holes"] = (holes.pop(),) * 2
    taught = Taught(unit, ranges, colour, outline, lack, spots, template)
    return Lesson(
        taught,
        len(kept),
        {name: _worded(what) for name, what in unlike.items()},
        mixed and _worded(mixed),
        2 * sum(each.is_overexposed for each in kept) > len(kept),
    )


def _worded(feature: str) -> str:
    return feature.split()[0].replace("_", " ")


@dataclass(frozen=True)
class _Feature:
    values: Array  # one for each part
    least: float  # by which a limit lies from their mean
    is_a_greatest: bool = False  # of many, and so with an upper limit only

    def limits(self, tail: float = 1.0) -> tuple[float, float]:
        values, mean = self._evened, float(self.values.mean())
        reach = (
            tail
            * _deviations(len(values), _BEYOND if self.is_a_greatest else _BEYOND / 4)
            * float(values.std(ddof=len(values) > 1))
        )
        low, high = (float(values.mean()) + side * reach for side in (-1, 1))
        low, high = (0.0, high**_ROOT) if self.is_a_greatest else (low, high)
        low, high = (
            min(low, mean - self.least, self.values.min()),
            max(high, mean + self.least, self.values.max()),
        )
        places = max(
            _DIGITS - 1 - math.floor(math.log10(max(high, -low))), 1 - math.floor(math.log10(high - low))
        )
        return round(math.floor(low * 10**places) / 10**places, places), round(
            math.ceil(high * 10**places) / 10**places, places
        )

    @property
    def _evened(self) -> Array:
        return self.values ** (1 / _ROOT) if self.is_a_greatest else self.values

    def strays(self) -> list[int]:
        """The parts that lie far from the others, and not only by less than a limit ever would."""
        if len(self.values) < _FEW:
            return []
        offs = self._evened - np.median(self._evened)
        usual = np.sort(np.abs(offs))[: math.ceil((1 - _TRIMMED) * len(offs))]
        deviation = 1.5 * math.sqrt(np.mean(usual**2))  # of the whole, if it is normal
        is_far = (offs if self.is_a_greatest else np.abs(offs)) > _UNLIKE * deviation
        return np.flatnonzero(is_far & (np.abs(self.values - np.median(self.values)) > self._plain)).tolist()

    @property
    def is_of_two_kinds(self) -> bool:
        """Whether the parts fall into two groups, which lie much further apart than either is wide."""
        values = np.sort(self.values)
        gap = float(np.diff(values).max(initial=0))
        return (
            len(values) >= _FEW and not self.is_a_greatest and gap > max(self._plain, _APART * np.ptp(values))
        )

    @property
    def _plain(self) -> float:
        """A difference that is more than that between two cavities of a mould."""
        return max(2 * self.least, _PLAINLY * abs(float(np.median(self.values))))


def _deviations(count: int, beyond: float) -> float:
    """How far a further part may lie from the mean of so many: Student's t, by Wallace's approximation."""
    freedom, normal = max(count - 1, 1), NormalDist().inv_cdf(1 - beyond)
    t = math.sqrt(freedom * math.expm1((normal * (8 * freedom + 3) / (8 * freedom + 1)) ** 2 / freedom))
    return min(t * math.sqrt(1 + 1 / count), _MOST_DEVIATIONS)


def _features(examples: list[Example]) -> tuple[Template, dict[str, _Feature]]:
    template, offs = _template_of([each.look for each in examples])
    sizes = {
        name: np.array([each.measurements[name] for each in examples]) for name in examples[0].measurements
    }
    pixel, share, width = examples[0].look.pixel, _LONE_PART / len(examples), sizes["width"].mean()

    def of_a_size(name: str, least: float = 0) -> _Feature:
        return _Feature(sizes[name], max(_LEAST_SIZE * pixel, share * sizes[name].mean(), least))

    features = {
        "area": _Feature(
            sizes["area"],
            max(_LEAST_SIZE / 2 * pixel * sizes["perimeter"].mean(), 2 * share * sizes["area"].mean()),
        ),
        "length": of_a_size("length"),
        "width": of_a_size("width"),
        "solidity": _Feature(sizes["solidity"], max(_LEAST_SOLIDITY, share, _LEAST_SIZE * pixel / width)),
    }
    bore = np.median(sizes["hole_diameter"])
    if np.median(np.abs(sizes["hole_diameter"] - bore)) <= _TRUE_BORE * bore:
        features["hole_diameter"] = of_a_size("hole_diameter", 0 if bore else _PINHOLE * width)
    if np.median(sizes["notch"]) < _DENT * width:
        unevenness = 1.5 * np.median(np.abs(sizes["width"] - np.median(sizes["width"])))
        features["notch"] = _Feature(
            sizes["notch"], max(3 * _LEAST_SIZE * pixel, share * width, unevenness), True
        )
    colours = np.array([each.look.colour for each in examples], np.float64).T
    for plane, values in enumerate(colours):
        least = _LEAST_CHROMA + (_LEAST_LEVEL + share) * abs(values.mean())
        features[f"colour {plane}"] = _Feature(values, least)
    few = 1 + ENOUGH_PARTS / len(examples) ** 2  # a lone part does not differ from itself
    features["outline"], features["outline lack"] = (_Feature(each, 2 * few, True) for each in offs[:2])
    return template, features | {
        f"spots {kind}": _Feature(values, 2 * few, True) for kind, values in enumerate(offs[2:])
    }


def _template_of(looks: list[Look]) -> tuple[Template, Array]:
    """The usual part. And how each part differs from it: a row for outline, lack and each kind of spot."""
    first = sorted(looks, key=lambda look: look.reach)[len(looks) // 2]
    reach = round(1.15 * max(look.reach for look in looks), 4)
    parts = [first.seen(first.upright(reach))]
    for _ in range(3):
        template = Template.of(reach, _Sums(parts).maps())
        parts = [look.seen(look.laid_on(template)) for look in looks]
    sums = _Sums(parts)
    found = [
        differences(part, sums.maps(without=index if len(parts) > 1 else None), 1)
        for index, part in enumerate(parts)
    ]
    return Template.of(reach, sums.maps()), np.array(
        [(each.outline, each.lack, *each.spots) for each in found]
    ).T


class _Sums:
    """The mean and the variance of parts on the square, with any one of them left out."""

    def __init__(self, parts: list[Seen]) -> None:
        self._parts = parts
        self._finest = _LEAST_PLAY * max(math.sqrt(abs(np.linalg.det(parts[0].pose[:, :2]))), 1)
        self._face, self._pattern = sum(part.face for part in parts), sum(part.pattern for part in parts)
        self._distances = np.mean([part.distances for part in parts], axis=0)
        self._bulks = np.array([part.bulk for part in parts])
        self._squares = [self._squares_of(part) for part in parts]
        self._totals = [np.sum(each, axis=0) for each in zip(*self._squares, strict=True)]

    def _squares_of(self, part: Seen) -> tuple[Array, Array, Array]:
        offs = spot_maps(part, self._pattern / np.maximum(self._face, 1))
        spots = np.array([[_coarse(plane**2) for plane in each] for each in offs])
        return (
            (part.distances.clip(-_NEAR, _NEAR) - self._distances.clip(-_NEAR, _NEAR)) ** 2,
            spots,
            _coarse(part.face),
        )

    def maps(self, without: int | None = None) -> Maps:
        count, distances, face, pattern = len(self._parts), self._distances, self._face, self._pattern
        outline, spots, faces = self._totals
        bulks = self._bulks if without is None else np.delete(self._bulks, without, axis=0)
        if without is not None:
            own, count = self._parts[without], count - 1
            distances = distances + (distances - own.distances) / count
            face, pattern = face - own.face, pattern - own.pattern
            outline, spots, faces = (
                np.maximum(total - each, 0)
                for total, each in zip(self._totals, self._squares[without], strict=True)
            )
        # What so few parts show in one place is uncertain, so each place also gets the usual variance.
        is_rim, is_face = np.abs(distances) < 1, faces >= faces.max() / 2
        play = cv2.GaussianBlur(outline / count, (0, 0), 2)
        play = np.sqrt(play + (np.median(play[is_rim]) if is_rim.any() else 0) + self._finest**2)
        support = np.maximum(cv2.GaussianBlur(faces, (0, 0), 1), 1)
        variation = (
            np.array([[cv2.GaussianBlur(plane, (0, 0), 1) for plane in each] for each in spots]) / support
        )
        variation += np.median(variation[..., is_face], axis=-1)[..., None, None] + _LEAST_VARIATION**2
        rarity = count / support  # where few have been, little is known
        variation = np.sqrt(variation) * rarity.clip(1, 4)
        return Maps(distances, play, pattern / np.maximum(face, 1), variation, *_usual_bulk(bulks))


def _usual_bulk(bulks: Array) -> tuple[Array, Array]:
    mean, variance = bulks.mean(axis=0), bulks.var(axis=0)
    return mean, np.sqrt(variance + np.median(variance[mean >= mean.max() / 4]) + _LEAST_BULK**2)


def _coarse(plane: Array) -> Array:
    return cv2.resize(plane, (COARSE, COARSE), interpolation=cv2.INTER_AREA)

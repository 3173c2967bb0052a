"""One part's measurements, and what is wrong with it."""

import re
from dataclasses import replace

import cv2
import numpy as np

from streamer.inspection.calibration import Calibration
from streamer.inspection.gauging import Gauged
from streamer.inspection.geometry import in_pixels, on_plane, scaled
from streamer.inspection.likeness import Look, Place, compared
from streamer.inspection.measuring import EDGE, Detection, Detections, InspectionRules, Judgement
from streamer.inspection.taught import SPOTS, Taught
from streamer.kernels.jit import Array

OVEREXPOSED = "the bright side of the edges is burnt out, so sizes are wrong; shorten the exposure"

_UNITS = (
    ("area", " {}²"),
    ("angle", "°"),
    (r"circularity|solidity|holes|level|count|share_\d", ""),
    (".*", " {}"),
)
_RING = np.column_stack([wave(np.linspace(0, 2 * np.pi, 32, endpoint=False)) for wave in (np.cos, np.sin)])
_LEAST_RING = 6.0  # pixels
_COLOURS = ("darker", "lighter"), ("more yellow", "more blue"), ("more green", "more red")


def all_judged(detections: Detections) -> Detections:
    shapes = (replace(shape, judgement=judged(shape, detections.rules)) for shape in detections.shapes)
    return replace(detections, shapes=tuple(shapes))


def judged(shape: Detection, rules: InspectionRules) -> Judgement:
    if shape.judgement:
        return shape.judgement
    gauged = Gauged(shape, rules.scale)
    measurements, notch = measured(gauged, rules.scale)
    faults = faults_of(measurements, rules.ranges)
    places = [place for name in faults for place in _places_of(name, gauged, notch)]
    if not shape.is_whole:
        faults[EDGE] = f"it is cut off by the edge of the {'inspected area' if rules.area else 'frame'}"
    elif rules.taught:
        for reason, (explanation, place) in _unlike(Look(gauged), rules.taught).items():
            faults[reason] = explanation
            places += [_ring(*place)] if place else []
    return Judgement(
        measurements, faults, tuple(each - shape.centroid for each in places), gauged.is_overexposed
    )


def measured(gauged: Gauged, scale: float | Calibration | None) -> tuple[dict[str, int | float], Array]:
    """All that an event reports, and where the deepest notch is."""
    shape = gauged.shape
    geometry = in_pixels(shape.patch.inside, *shape.box[:2], shape.sums, len(gauged.holes))
    if isinstance(scale, Calibration):
        geometry = on_plane(geometry, shape.patch.inside, scale)
    elif scale:
        geometry = scaled(geometry, scale)
    sizes, notch = gauged.sizes(geometry["area"])
    shares = {f"share_{n}": share for n, share in enumerate(shape.shares)}
    values = geometry | sizes | {"level": min(shape.level / shape.light, 255.0)} | shares
    # Rounded first, so that a verdict always agrees with the figure that is reported.
    return {
        name: value if type(value) is int else float(f"{value:.6g}") for name, value in values.items()
    }, notch


def faults_of(measurements: dict[str, float], ranges: dict[str, tuple[float, float]]) -> dict[str, str]:
    faults = {}
    for name, (low, high) in ranges.items():
        value = measurements.get(name, 0)  # a class that the mask does not have has no share
        if not low <= value <= high:
            faults[name] = f"{name} {value:g} is " + (f"below {low:g}" if value < low else f"above {high:g}")
    return faults


def with_units(explanation: str, unit: str) -> str:
    """An event's explanation, as it is shown to people."""

    def worded(fault: re.Match[str]) -> str:
        name, value, side, limit = fault.groups()
        own = next(each for names, each in _UNITS if re.fullmatch(names, name)).format(unit)
        return f"{name.replace('_', ' ')} {value}{own} is {side} {limit}{own}"

    return re.sub(r"(\w+) (\S+) is (below|above) ([^\s,]+)", worded, explanation)


def _unlike(look: Look, taught: Taught) -> dict[str, tuple[str, Place | None]]:
    faults: dict[str, tuple[str, Place | None]] = {}
    found = compared(look, taught.template)
    if found.outline > taught.outline:
        way = f"{found.distance:.3g} {taught.unit}"
        faults["outline"] = f"its outline lies {way} from that of good parts", found.outline_place
    elif found.lack > taught.lack:
        amount = f"{found.lack / taught.lack:.3g} times as much as good parts may lack"
        faults["outline"] = f"a piece of it is missing, {amount}", found.lack_place
    beyond = [
        f"{max(low - value, value - high):.3g} levels {words[value > high]}"
        for value, (low, high), words in zip(look.colour.tolist(), taught.colour, _COLOURS, strict=True)
        if not low <= value <= high
    ]
    if beyond:
        faults["colour"] = f"it is {' and '.join(beyond)} than good parts may be", None
    # With another outline or colour, it would differ from the usual pattern all over.
    if not faults and (excess := found.spots / taught.spots).max() > 1:
        worst = int(excess.argmax())
        strength = f"{excess[worst]:.3g} times as strong as good parts may have"
        faults["spots"] = f"it has a {SPOTS[worst % len(SPOTS)]} spot {strength}", found.spot_places[worst]
    return faults


def _places_of(name: str, gauged: Gauged, notch: Array) -> list[Array]:
    outline = gauged.outline.points
    if name in ("notch", "solidity"):
        return [_ring(notch, np.ptp(outline, axis=0).min() / 10)]
    if name in ("holes", "hole_diameter"):
        return [hole.points for hole in gauged.holes[: 1 if name == "hole_diameter" else 10]]
    if name in ("length", "width"):
        return [cv2.boxPoints(cv2.minAreaRect(outline.astype(np.float32)))]
    return []


def _ring(middle: Array, radius: float) -> Array:
    return np.asarray(middle + max(radius, _LEAST_RING) * _RING)

"""An outline to a fraction of a pixel, and the sizes of one.

Points are rows of x and y, which go round a loop as OpenCV's contours do.
"""

import math

import numpy as np

from streamer.kernels.jit import Array, helper, kernel, reads, writes

REACH = 9  # pixels to either side of the mask's edge, in which the levels are read
_STEPS = 2 * REACH  # of half a pixel
_SEARCH = 6  # steps from the mask's edge, within which the true one lies
_FLAT = 0.03  # of the steepest slope, at which an edge ends
_LEAST_CONTRAST = 10.0  # levels
_OF_THE_MASK = 0.45  # pixels from a contour, which joins their middles, to the mask's edge
_STRAY = 0.75  # pixels from its neighbours, beyond which a point has found some other edge
_WHITE = 250.0
_STEEP = 0.33  # of the steepest slope; a shadow beside an edge is flatter
_BETWEEN_TAILS = 3.65  # σ of a blurred edge, from 3% to 97% of its rise as that is cut off here
_CONTOUR_SIGMA, _EDGE_SIGMA = 1.5, 1.0  # points
_ARC = 4  # σ of the blur to either side; a bend that is shorter than this is a corner
_TOUCHING = 0.04  # pixels from a caliper's jaw


@helper
def _smoothed(points: Array, sigma: float) -> Array:
    count, smooth, total = len(points), np.zeros(points.shape), 0.0
    for step in range(-4, 5):
        weight = math.exp(-0.5 * (step / sigma) ** 2)
        total += weight
        for index in range(count):
            other = index + step
            other += count * (other < 0) - count * (other >= count)
            smooth[index, 0] += weight * points[other, 0]
            smooth[index, 1] += weight * points[other, 1]
    for index in range(count):
        smooth[index, 0], smooth[index, 1] = smooth[index, 0] / total, smooth[index, 1] / total
    return smooth


@helper
def _sort(values: Array, middle: int, reach: int, window: Array) -> None:
    """Into the `window`, the values that lie within `reach` of the `middle` one."""
    for size in range(2 * reach + 1):
        value, place = values[(middle + size - reach) % len(values)], size
        while place and window[place - 1] > value:
            window[place], place = window[place - 1], place - 1
        window[place] = value


@helper
def _outward(points: Array, index: int) -> tuple[float, float, float]:
    """The normal, and the distance between the points there."""
    after = (index + 1) % len(points)
    x, y = points[index - 1, 1] - points[after, 1], points[after, 0] - points[index - 1, 0]
    length = max(math.sqrt(x * x + y * y), 1e-6)
    return x / length, y / length, length / 2


@helper
def _read(levels: Array, taken: Array, x: float, y: float, dx: float, dy: float, profile: Array) -> int:
    """The levels along a normal. Gives the steps outward that are free; beyond those the last level holds."""
    free = _STEPS
    for step in range(-_STEPS, _STEPS + 1):
        at_x = min(max(x + dx * step / 2, 0.0), levels.shape[1] - 1.001)
        at_y = min(max(y + dy * step / 2, 0.0), levels.shape[0] - 1.001)
        column, row = int(at_x), int(at_y)
        if 0 < step <= free and taken[int(at_y + 0.5), int(at_x + 0.5)]:
            free = step - 1
        across, down = at_x - column, at_y - row
        above = levels[row, column] * (1 - across) + levels[row, column + 1] * across
        below = levels[row + 1, column] * (1 - across) + levels[row + 1, column + 1] * across
        level = above * (1 - down) + below * down
        profile[_STEPS + step] = level if step <= free else profile[_STEPS + step - 1]
    return free


@helper
def _crossing(profile: Array, first: int, last: int, share: float) -> float:
    """Where it has gone `share` of its way from `first` to `last`, in pixels from its middle."""
    rise, step = profile[last] - profile[first], first
    level = profile[first] + share * rise
    while step < last - 1 and (profile[step + 1] - level) * rise < 0:
        step += 1
    return float(step + (level - profile[step]) / (profile[step + 1] - profile[step]) - _STEPS) / 2


@helper
def _steep_middle(profile: Array, first: int, last: int, steepest: float) -> float:
    total = moment = 0.0
    for step in range(max(first, 1), min(last + 1, 2 * _STEPS)):
        weight = max((profile[step + 1] - profile[step - 1]) / steepest - _STEEP, 0.0)
        total, moment = total + weight, moment + weight * step
    return (moment / total - _STEPS) / 2


@helper
def _edge_in(profile: Array) -> tuple[float, float, float]:
    """Its place, its blur, and by how much white has cut its bright half short. No edge has no blur."""
    peak, steepest = 0, 0.0
    for step in range(_STEPS - _SEARCH, _STEPS + _SEARCH + 1):
        if abs(profile[step + 1] - profile[step - 1]) > abs(steepest):
            peak, steepest = step, profile[step + 1] - profile[step - 1]
    if abs(peak - _STEPS) >= _SEARCH:
        return _OF_THE_MASK, 0.0, 0.0
    first, last, reach = peak - 1, peak + 1, _STEPS - abs(peak - _STEPS)
    while peak - first < reach and 2 * (profile[first] - profile[first - 1]) / steepest > _FLAT:
        first -= 1
    while last - peak < reach and 2 * (profile[last + 1] - profile[last]) / steepest > _FLAT:
        last += 1
    if abs(profile[last] - profile[first]) < _LEAST_CONTRAST:
        return _OF_THE_MASK, 0.0, 0.0
    inner, outer = _crossing(profile, first, last, 0.03), _crossing(profile, first, last, 0.97)
    place, width = _crossing(profile, first, last, 0.5), outer - inner
    skew = (2 * place - inner - outer) / width * (1 if steepest > 0 else -1)
    is_white = max(profile[first], profile[last]) > _WHITE
    return _steep_middle(profile, first, last, steepest), width / _BETWEEN_TAILS, skew if is_white else 0.0


@kernel(reads("uint8"), reads("uint8"), writes("float64"))
def refine(levels: Array, taken: Array, points: Array) -> float:
    """Move each point of a mask's contour to the middle of the steep part of the edge there.

    Pixels that are `taken` belong to something else. Gives the mean skew of the edges that reach white,
    over the variance of their blur, with which it grows.
    """
    count, rough = len(points), _smoothed(points, _CONTOUR_SIGMA)
    offsets, profile = np.zeros(count), np.zeros(2 * _STEPS + 1)
    blurs, skews, found = 0.0, 0.0, 0
    for index in range(count):
        dx, dy, _ = _outward(rough, index)
        free = _read(levels, taken, rough[index, 0], rough[index, 1], dx, dy, profile)
        offsets[index], blur, skew = _edge_in(profile) if free > 3 else (_OF_THE_MASK, 0.0, 0.0)
        blurs, skews, found = blurs + blur, skews + skew, found + (blur > 0)
    for index in range(count):
        _sort(offsets, index, 2, profile)
        (dx, dy, _), usual = _outward(rough, index), profile[2]
        offset = offsets[index] if abs(offsets[index] - usual) < _STRAY else usual
        points[index, 0], points[index, 1] = rough[index, 0] + offset * dx, rough[index, 1] + offset * dy

    # A blur of σ pulls an arc inward by σ²/2 times its curvature. So has our own smoothing.
    smooth, variance = _smoothed(points, _EDGE_SIGMA), (blurs / max(found, 1)) ** 2
    for index in range(count):
        (dx, dy, spacing), after = _outward(smooth, index), (index + 1) % count
        bend = dx * (2 * smooth[index, 0] - smooth[index - 1, 0] - smooth[after, 0])
        bend += dy * (2 * smooth[index, 1] - smooth[index - 1, 1] - smooth[after, 1])
        offsets[index] = bend * (variance / max(spacing, 0.5) ** 2 + _EDGE_SIGMA**2) / 2
    arc = min(int(_ARC * math.sqrt(variance + _EDGE_SIGMA**2)), _STEPS)
    for index in range(count):
        _sort(offsets, index, arc, profile)
        (dx, dy, _), least, most = _outward(smooth, index), profile[arc // 3], profile[2 * arc - arc // 3]
        offset = min(least, 1) if least > 0 else max(min(most, 0), -1)
        points[index, 0], points[index, 1] = smooth[index, 0] + offset * dx, smooth[index, 1] + offset * dy
    return skews / count / max(variance, 0.5)


@kernel(reads("float64"), "float64", "float64")
def across(points: Array, angle: float, pixel: float) -> float:
    """The size between a caliper's jaws. Each sinks to the mean of what touches it, so noise adds nothing."""
    cos, sin, size = math.cos(angle), math.sin(angle), 0.0
    for side in (1.0, -1.0):
        jaw = -math.inf
        for index in range(len(points)):
            jaw = max(jaw, side * (cos * points[index, 0] + sin * points[index, 1]))
        for _ in range(5):
            total, touching = 0.0, 0
            for index in range(len(points)):
                reach = side * (cos * points[index, 0] + sin * points[index, 1])
                if reach >= jaw - _TOUCHING * pixel:
                    total, touching = total + reach, touching + 1
            jaw = total / touching
        size += (
            jaw + _TOUCHING * pixel / 2
        )  # it sinks in by nothing on a flat, and by about so much on an arc
    return size


@kernel(reads("float64"))
def circle(points: Array) -> tuple[float, float, float]:
    """The middle and the diameter of the circle that fits best, by Kåsa's method."""
    count, x0, y0 = len(points), 0.0, 0.0
    for index in range(count):
        x0, y0 = x0 + points[index, 0] / count, y0 + points[index, 1] / count
    xx = xy = yy = xr = yr = total = 0.0
    for index in range(count):
        x, y = points[index, 0] - x0, points[index, 1] - y0
        xx, xy, yy = xx + x * x, xy + x * y, yy + y * y
        xr, yr = xr + x * (x * x + y * y) / 2, yr + y * (x * x + y * y) / 2
    determinant = max(xx * yy - xy * xy, 1e-30)
    x0, y0 = x0 + (xr * yy - yr * xy) / determinant, y0 + (yr * xx - xr * xy) / determinant
    for index in range(count):
        total += math.sqrt((points[index, 0] - x0) ** 2 + (points[index, 1] - y0) ** 2)
    return x0, y0, 2 * total / count


@kernel(reads("float64"), reads("int32", 1))
def deepest_notch(points: Array, hull: Array) -> tuple[float, int]:
    """Its depth, and the point at its bottom. `hull` has the indices of the convex hull's points, rising."""
    deepest, bottom = 0.0, 0
    for corner in range(len(hull)):
        start, end = hull[corner - 1] - len(points) * (corner == 0), hull[corner]
        dx, dy = points[end, 0] - points[start, 0], points[end, 1] - points[start, 1]
        length = max(math.sqrt(dx * dx + dy * dy), 1e-30)
        for index in range(start + 1, end):
            x, y = points[index, 0] - points[start, 0], points[index, 1] - points[start, 1]
            if abs(dx * y - dy * x) / length > deepest:
                deepest, bottom = abs(dx * y - dy * x) / length, index % len(points)
    return deepest, bottom

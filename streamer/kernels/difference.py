"""How far each pixel is from the belt, and what the belt would look like where something lies on it."""

import numpy as np

from streamer.kernels.jit import Array, f32, kernel, larger, reads, smaller, writes

BRIGHTER, DARKER, TINTED = 1, 2, 4
INNER = 255


def filled_in(cells: Array, is_known: Array, otherwise: Array) -> Array:
    """Planes in which each unknown cell lies between the nearest known ones of its row and column."""
    totals, weights = np.zeros_like(cells), np.zeros(is_known.shape, np.float32)
    _fill_in(cells, is_known.view(np.uint8), otherwise, totals, weights)
    return totals


@kernel(reads("float32", 3), reads("uint8"), reads("float32", 1), writes("float32", 3), writes("float32"))
def _fill_in(cells: Array, is_known: Array, otherwise: Array, totals: Array, weights: Array) -> None:
    count, height, width = cells.shape
    for y in range(height):
        for x in range(width):
            if is_known[y, x]:
                for plane in range(count):
                    totals[plane, y, x] = cells[plane, y, x]
    flat, sums = cells.reshape(count, -1), totals.reshape(count, -1)
    known, shares = is_known.reshape(-1), weights.reshape(-1)
    for lines, length, between, step in ((height, width, width, 1), (width, height, 1, width)):
        for line in range(lines):
            for first, way in ((line * between, step), (line * between + (length - 1) * step, -step)):
                last, distance = -1, 0
                for place in range(first, first + length * way, way):
                    distance += 1
                    if known[place]:
                        last, distance = place, 0
                    elif last >= 0:
                        weight = f32(1) / f32(distance * distance)
                        shares[place] += weight
                        for plane in range(count):
                            sums[plane, place] += weight * flat[plane, last]
    for place in range(known.size):
        if not known[place]:
            for plane in range(count):
                sums[plane, place] = sums[plane, place] / shares[place] if shares[place] else otherwise[plane]


def differences(
    planes: tuple[Array, ...],
    ground: Array,
    cells: Array,
    side: int,
    scales: tuple[float, float],
    least: float,
) -> tuple[Array, Array]:
    """Each pixel's distance from the ground in levels, and in which way it is at `least` so far from it.

    `planes` are luma and perhaps chroma, and `ground` is luma, all of one size. `cells` has four planes, for
    squares of `side` pixels: the least and the greatest luma of the ground nearby, and its chroma. `scales`
    say how much a step of chroma and a step toward black count for.
    """
    luma, (u, v) = planes[0], planes[1:] or (planes[0][:0], planes[0][:0])
    distances, ways = np.empty_like(luma), np.empty_like(luma)
    _differences(luma, u, v, ground, cells, side, *scales, least, distances, ways)
    return distances, ways


@kernel(*[reads("uint8")] * 4, reads("float32", 3), "int64", *["float32"] * 3, *[writes("uint8")] * 2)
def _differences(
    luma: Array,
    u: Array,
    v: Array,
    ground: Array,
    cells: Array,
    side: int,
    of_chroma: float,
    of_darkness: float,
    least: float,
    distances: Array,
    ways: Array,
) -> None:
    height, width = luma.shape
    rows, tints = np.empty((4, width), f32), np.zeros(width, f32)
    columns = np.empty(width, np.uint32)
    for x in range(width):
        columns[x] = min(x // side, cells.shape[2] - 1)
    lows, highs, their_u, their_v = rows[0], rows[1], rows[2], rows[3]
    for y in range(height):
        if y % side == 0 and y // side < cells.shape[1]:
            for plane in range(4 if u.size else 2):
                given, row = cells[plane, y // side], rows[plane]
                for x in range(width):
                    row[x] = given[columns[x]]
        levels, grounds, found, way = luma[y], ground[y], distances[y], ways[y]
        if u.size:
            us, vs = u[y], v[y]
            for x in range(width):
                shade = smaller(
                    f32(levels[x]) / larger(f32(grounds[x]), f32(1)), f32(1)
                )  # it dims colour too
                off_u = f32(us[x]) - f32(128) - shade * their_u[x]
                off_v = f32(vs[x]) - f32(128) - shade * their_v[x]
                weight = of_chroma * larger(shade, of_darkness)
                tints[x] = weight * weight * (off_u * off_u + off_v * off_v)
        for x in range(width):
            off = f32(levels[x]) - f32(grounds[x])
            off = larger(off, -of_darkness * off)
            found[x] = np.int32(smaller(np.sqrt(off * off + tints[x]) + f32(0.5), f32(255)))
        for x in range(width):
            over = larger(f32(levels[x]) - highs[x], f32(0))
            under = larger(of_darkness * (lows[x] - f32(levels[x])), f32(0))
            kind = BRIGHTER if over > least else DARKER if under * under > tints[x] else TINTED
            way[x] = kind if over * over + under * under + tints[x] > least * least else 0


def second_differences(cells: Array, inside: Array, of_chroma: float) -> Array:
    """Each cell's greatest, of any plane, across or down. Beyond what is `inside`, its own value goes on."""
    bends, (height, width) = np.zeros(inside.shape, np.float32), inside.shape
    padded, known = (
        np.zeros((len(cells), height + 2, width + 2), f32),
        np.zeros((height + 2, width + 2), np.uint8),
    )
    padded[:, 1:-1, 1:-1], known[1:-1, 1:-1] = cells, inside
    _second_differences(padded, known, of_chroma, bends)
    return bends


@kernel(reads("float32", 3), reads("uint8"), "float32", writes("float32"))
def _second_differences(cells: Array, inside: Array, of_chroma: float, bends: Array) -> None:
    for plane in range(len(cells)):
        weight = of_chroma if plane else f32(1)
        for y in range(len(bends)):
            above, row, below, found = cells[plane, y], cells[plane, y + 1], cells[plane, y + 2], bends[y]
            over, beside, under = inside[y], inside[y + 1], inside[y + 2]
            for x in range(found.size):
                own = row[x + 1]
                across = (row[x] - own) * f32(beside[x]) + (row[x + 2] - own) * f32(beside[x + 2])
                down = (above[x + 1] - own) * f32(over[x + 1]) + (below[x + 1] - own) * f32(under[x + 1])
                found[x] = larger(found[x], weight * larger(abs(across), abs(down)))


def contrasts(labels: Array, boxes: Array, distances: Array, ways: Array) -> Array:
    """Each label's greatest distance, its usual one, and how many of its pixels are darker or tinted."""
    found = np.zeros((len(boxes), 4))
    _contrasts(labels, boxes, distances, ways, found)
    return found


@kernel(reads("int32"), reads("int64"), reads("uint8"), reads("uint8"), writes("float64"))
def _contrasts(labels: Array, boxes: Array, distances: Array, ways: Array, found: Array) -> None:
    for label in range(1, len(boxes)):
        left, right = boxes[label, 0], boxes[label, 2]
        greatest = total = squares = darker = tinted = 0
        for y in range(boxes[label, 1], boxes[label, 3]):
            row, far, way = labels[y, left:right], distances[y, left:right], ways[y, left:right]
            for x in range(row.size):
                distance, kind = far[x] * (row[x] == label), way[x] * (row[x] == label)
                greatest, total, squares = (
                    max(greatest, distance),
                    total + distance,
                    squares + distance * distance,
                )
                darker, tinted = darker + (kind == DARKER), tinted + (kind == TINTED)
        # Weighed by itself, the distance is hardly lowered by a blurred rim.
        found[label, 0], found[label, 1] = greatest, squares / max(total, 1)
        found[label, 2], found[label, 3] = darker, tinted


@kernel(reads("int32"), reads("int64"), reads("uint8", 1), *[reads("uint8")] * 4, "int64", writes("uint8"))
def mark_halfway(
    labels: Array,
    boxes: Array,
    limits: Array,
    distances: Array,
    tops: Array,
    banks: Array,
    depths: Array,
    cleft: int,
    mask: Array,
) -> None:
    """Mark those pixels of each label that are over half of `tops`, or if `INNER` `cleft` 256ths of `banks`.

    Neither counts beyond the label's limit, and a label whose limit is 0 is left out. A faint one grows into
    the unlabelled pixels round it whose depth is not 0.
    """
    for label in range(1, len(boxes)):
        left, right, limit = max(boxes[label, 0] - 2, 0), boxes[label, 2] + 2, limits[label]
        for y in range(max(boxes[label, 1] - 2, 0), min(boxes[label, 3] + 2, len(mask)) * (limit > 0)):
            row, far, out = labels[y, left:right], distances[y, left:right], mask[y, left:right]
            top, bank, depth = tops[y, left:right], banks[y, left:right], depths[y, left:right]
            for x in range(row.size):
                least = min(bank[x], limit) * cleft >> 8 if depth[x] == INNER else min(top[x], limit) >> 1
                is_own = (row[x] == label) | ((row[x] == 0) & (depth[x] != 0))
                out[x] |= 255 * (is_own & (far[x] > least))

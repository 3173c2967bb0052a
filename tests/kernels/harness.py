"""Runs every kernel on seeded input, and prints checksums of what it gives.

    python -m tests.kernels.harness [MODULE...]

Each module of `streamer.kernels` has a function of the same name here, which yields results. It needs only
NumPy and Numba, so that it can run on an emulated CPU.
"""

import gc
import hashlib
import json
import sys

import numpy as np

from streamer import kernels as k
from streamer.kernels import jit

jit.declared_kernels()  # which imports every module
# Narrower than a vector, just one, odd, and a last cell with and without room for one.
SHAPES = (1, 1), (5, 31), (3, 32), (33, 65), (67, 203), (40, 701)
DEPTHS = 8, 12
CASES = {}


def case(function):
    CASES[function.__name__] = function
    return function


class Input:
    """One plane of some shape and depth, and more random numbers on demand."""

    def __init__(self, shape, depth):
        self.random, self.shape, self.depth = np.random.default_rng([*shape, depth]), shape, depth
        self.top, self.dtype = 2**depth - 1, np.uint8 if depth == 8 else np.uint16
        self.plane = self.codes(shape)
        self.plane[::3] >>= 1  # rows that need only the lower half of a table, and then the middle half
        self.plane[3::6] += self.top // 4 + 1
        self.plane[1::3] |= 1 << depth - 1
        self.plane[::6] >>= 2  # and only its first two rows
        self.chroma = tuple(self.codes((2, (shape[0] + 1) // 2, (shape[1] + 1) // 2)))

    def codes(self, shape):
        return self.random.integers(0, self.top + 1, shape, self.dtype)

    def shares(self, *shape, dtype=np.float32):
        """From 0 to 1, and exact in binary, so that they are the same on any CPU."""
        return (self.random.integers(0, 1024, shape) / 1024).astype(dtype)


@case
def averaging(given):
    plane, shape = given.plane // 16, k.averaging.block_shape(given.shape)
    average = k.averaging.fixed_point(plane[::-1])
    variance, mismatch, weights = given.shares(*shape), np.zeros(shape, np.float32), np.empty(shape, np.int16)
    changes, noisiness = k.averaging.block_changes(plane, average), np.empty(shape, np.float32)
    k.averaging.find_noisiness(changes, np.float32([[3, 7, 200], [2, 1, 1.5]]), noisiness)
    k.averaging.find_mismatch(changes, np.float32([2, 1, 8]), noisiness, variance, mismatch)
    k.averaging.weigh_blocks(mismatch.ravel(), 0.1, variance.ravel(), weights.ravel())
    k.averaging.accumulate(plane, weights, average)
    yield from (changes, k.averaging.sampled_changes(changes), mismatch, noisiness, variance, average)


@case
def background(given):
    model = k.background.new_model(given.shape)
    held = (given.plane & 1).astype(np.uint8)
    for shift in (0, 1, 1, 0):
        yield k.background.update_background(
            model, given.plane >> shift, 255 / given.top, 0.3, 4.0, 0.2, held
        )


@case
def boost(given):
    gains, offsets = given.shares(2, *given.shape)
    for depth in DEPTHS:
        onto = Input(given.shape, depth)
        yield k.boost.boost(given.plane, gains, offsets * given.top, onto.plane, 0, onto.top)


@case
def cells(given):
    before, after = (
        k.cells.cell_means(each, np.minimum(given.shape, 9)) for each in (given.plane, given.plane // 2)
    )
    yield from (before, k.cells.compare_cells(before.ravel(), after.ravel(), 0.5))
    for side in (1, 2, 5):
        yield k.cells.cell_levels(given.plane, np.linspace(0, 1, given.top // 2) ** 0.5, side)


def tile_tables(given):
    """Tables of bytes for 5×3 tiles, a tone curve, and the tables in fine levels."""
    tables = given.random.integers(0, 256, (3, 5, 256), np.uint8)
    return tables, given.random.integers(0, 65281, given.top + 1, np.uint16), tables.astype(np.uint16) * 256


@case
def clahe(given):
    counts = given.random.integers(0, 40, (3, 5, 256), np.uint32)
    _, tone, curves = tile_tables(given)
    yield k.clahe.whole_count_curves(counts, 1.5)
    yield k.clahe.tile_curves(counts.astype(np.float32) / 4, 1.5)
    yield k.clahe.fold_tone(tone[:256].copy(), curves, 16, 235)
    yield k.clahe.fold_tone(np.arange(256, dtype=np.uint16) * 256, curves + 99, 16, 235)
    yield k.clahe.curves_between(curves, curves[::-1].copy(), 0.3)


@case
def colour(given):
    planes, weights = (given.plane, *given.chroma), np.array([1.16, 0.11, 0.22, -61])
    yield k.colour.amplify(given.plane, 2 * given.shares(*given.shape), 16, given.top - 20)
    for depth in DEPTHS:
        yield k.colour.rescale(given.plane, 1.3, -5.0, depth)
        yield from (k.colour.mix(planes, weights, depth, rough) for rough in (False, True))


@case
def curves(given):
    yield k.curves.gain_for_mean(given.shares(100, dtype=np.float64) / 8, 0.4, 24.0)


@case
def difference(given):
    planes, side = tuple(Input(given.shape, 8).codes((3, *given.shape))), min(*given.shape, 4)
    cells = 255 * given.shares(4, *np.floor_divide(given.shape, side))
    is_known = cells[0] > 200
    yield k.difference.filled_in(cells, is_known, cells[:, 0, 0].copy())
    yield k.difference.second_differences(cells, is_known, 2.0)
    distances, ways = k.difference.differences(planes, planes[0][::-1].copy(), cells, side, (2.0, 0.5), 16.0)
    (labels, boxes), mask = k.components.labelled(distances // 200), np.zeros_like(distances)
    k.difference.mark_halfway(labels, boxes, np.full(len(boxes), 99, np.uint8), distances, *planes, 102, mask)
    yield from (distances, ways, mask, k.difference.contrasts(labels, boxes, distances, ways))


@case
def edges(given):
    yield k.edges.count_rises(given.plane)


@case
def gauge(given):
    y, x = np.mgrid[:40, :40] - 20
    levels = (np.clip(2 * (150 - x * x - y * y), 0, 200) + given.random.integers(9, size=x.shape)).astype(
        np.uint8
    )
    turns = np.linspace(0, -2 * np.pi, 64, endpoint=False)
    points = np.rint(20 + 10 * np.column_stack((np.cos(turns), np.sin(turns))))
    figures = k.gauge.refine(levels, np.zeros_like(levels), points), k.gauge.across(points, 0.5, 1.0)
    figures += k.gauge.circle(points) + k.gauge.deepest_notch(points, np.int32([0, 9, 30, 50]))
    yield from (points.round(6), np.round(figures, 6) + 0)  # the last digits follow the C library


@case
def histogram(given):
    plane, (down, across) = given.plane, k.tiles.tile_axes(given.shape, (5, 3))
    tone = np.arange(given.top + 1) * (255 / given.top)
    for counted in (k.histogram.EVERYWHERE, (plane % 3).astype(np.uint8)):
        yield k.histogram.histogram(plane, counted, given.top)
        yield k.histogram.toned_tile_histograms(plane, tone, down.tile_edges, across.tile_edges, counted)
    yield k.histogram.tile_histograms(Input(given.shape, 8).plane, np.array([0, 70]), np.array([0, 130, 720]))
    yield k.histogram.subsample(plane, 3)


@case
def l0(given):
    planes, base = given.shares(2, 3, *given.shape)
    residuals, ratios = np.empty_like(planes), np.empty(given.shape, np.float32)
    k.l0._residuals(planes, base, given.shares(*given.shape), 2.0, residuals)
    k.l0._solve_columns(1 + given.shares(given.shape[1]), 2.0, ratios, residuals[0])
    yield residuals


@case
def labelling(given):
    costs, labels = given.shares(given.shape[0], 5, given.shape[1]), np.zeros(given.shape, np.uint8)
    for first in (0, 1):
        k.labelling.relabel_rows(costs, 0.05, first, labels)
    yield labels


@case
def light(given):
    rgb = tuple(given.random.integers(0, 65536, (3, *given.shape), np.uint16))
    tables, matrix = (given.shares(65536), given.codes(16385).astype(np.uint16)), given.shares(3, 3)
    for kernel in (k.light._rgb_to_yxy, k.light._yxy_to_rgb, k.light._tone_map):
        yield from k.light._converted(rgb, kernel, tables, matrix)


@case
def lookup(given):
    for depth in DEPTHS:
        yield k.lookup.look_up(given.plane, Input((1, given.top + 1), depth).codes(given.top + 1))
    mask, count = k.lookup.two_levels(Input(given.shape, 8).plane, 99, 7, 200)
    yield from (mask, np.array(count))


@case
def mixture(given):
    points = 255 * given.shares(200, 3, dtype=np.float64)
    start = k.mixture.Mixture(np.full(2, 0.5), points[:2], np.stack([np.eye(3) * 4000] * 2))
    fitted = k.mixture.fit_mixture(points, np.ones(200), 2, 1.0, start, iterations=3)
    planes = tuple(Input(given.shape, 8).codes((3, *given.shape)))
    yield from (fitted.weights, fitted.means, fitted.covariances, k.mixture.classify(points, fitted))
    yield k.mixture.classify_planes(planes, fitted, np.uint8([0, 255]))


@case
def multigrid(given):
    grid = k.multigrid.coarser_grid(given.shape)
    grid[:] = given.shares(*grid.shape)
    grid[..., k.multigrid.SPRING_ST] = 0
    moves = np.zeros((*given.shape, 2), np.float32)
    k.multigrid.add_coarser(k.multigrid.displacements(grid), moves)
    yield moves


@case
def motion(given):
    moved = np.roll(given.plane, 1, axis=0)
    moved[:, :40] = np.roll(given.plane, 2, axis=1)[:, :40]
    average, shifts = k.averaging.fixed_point(moved), k.motion.no_shifts(given.shape)
    half = k.pyramid.halvings(average, 1)[1]
    for turn in range(3):
        k.motion.follow(
            given.plane, average, given.shares(*k.averaging.block_shape(given.shape)), turn, shifts
        )
    k.motion.shift(average, shifts, 0, 0, 1)
    k.motion.shift(half, shifts, 1, 1, 1)
    yield from (shifts, average, half)


@case
def neighbours(given):
    known, seen = 1 + 99 * given.shares(2, given.shape[1], k.neighbours.COLUMNS, dtype=np.float64)
    for each in (known, seen):
        each[:, k.neighbours.CUT :] //= 90
    near = k.neighbours.nearest(seen[:, :2], known[:, :2], 3)
    yield from (near, *k.neighbours.compared(known, np.arange(len(known))[:, None], seen, near))


@case
def noise(given):
    yield [k.noise.estimate_noise(given.plane, 0, given.top, halved) for halved in (False, True)]


@case
def otsu(given):
    counts = given.random.integers(0, 500, 256)
    for classes in (2, 4):
        thresholds = k.otsu.otsu_thresholds(counts, classes)
        found = k.otsu.class_statistics(np.arange(256.0), counts, thresholds)
        yield from (thresholds, found.weights, found.means, found.variances)


@case
def pyramid(given):
    plane = given.plane // 16
    average, coding = k.averaging.fixed_point(plane[::-1]), k.pyramid.Coding.between(given.depth, 12, True)
    half, strengths = k.pyramid.halvings(average, 1)[1], given.shares(*k.averaging.block_shape(given.shape))
    yield k.pyramid.halvings(given.plane, 1)[1]
    for each in (plane, average):
        yield from (k.pyramid.shrink(each, half, 20, strengths, 4, how) for how in (None, coding))


@case
def recolour(given):
    to_rgb = np.array([[1, 0, 1.402], [1, -0.344, -0.714], [1, 1.772, 0]])
    colouring = k.recolour.Colouring(1.1, 0.01, 0.3, 0.02, -0.01, 0.004, 0, 0.004, 0.03, 2, 2)
    for depth in DEPTHS:
        scales = np.array([16, 219, 128, 224]) << np.array([[given.depth - 8], [depth - 8]])
        luma = Input(given.shape, depth).codes(given.shape)
        yield from k.recolour.recolour((given.plane, *given.chroma), luma, scales, to_rgb, colouring, depth)


@case
def regions(given):
    labels, levels = (given.plane % 3).astype(np.int32), given.plane.astype(np.uint8)
    inside, counts = np.zeros(np.add(given.shape, 2), np.uint8), np.zeros(256, np.int64)
    yield k.regions.boxes_and_areas(labels, 3)
    yield k.regions.upper_level(levels, levels // 100, 60.0, 0.95)
    yield from k.components.labelled(levels // 160)
    yield k.regions.cut_out(labels, 1, 0, 0, levels, levels // 64, inside, counts)
    yield from (inside, counts, k.regions.crofton_perimeter(inside))


@case
def scale_shift(given):
    base, detail = given.shares(2, 3, *given.shape)
    gradients = (given.shares(*given.shape) > 0.9).astype(np.float32)
    yield k.scale_shift.scale_and_shift(base, (detail - 0.5) / 16, gradients, 6.0, cycles=2)


@case
def sharpen(given):
    for diagonals, amount in ((False, 1.0), (False, 1.3), (True, 1.3)):
        yield k.sharpen.laplacian_sharpen(given.plane, diagonals, amount, 16, given.top - 20)
    for sigma in (1.0, 2.5):
        for rough in (False, True):
            yield k.sharpen.unsharp_mask(given.plane, sigma, 0.7, 2.0, 0, given.top, rough=rough)


@case
def sliding(given):
    yield k.sliding.rank_filter(given.plane, 5, 0.3)
    yield k.sliding.equalize_locally(given.random.integers(0, 65281, given.shape, np.uint16), 7, 2.0)


@case
def warp(given):
    y, x = np.indices(given.shape)
    for slope in (1 / 16, 0.7):
        along = k.warp.warp_map(x + y / 8 - 1, y - x * slope, (x + y) % 23 > 2, given.shape)
        yield k.warp.warped(given.plane, along, 16)


@case
def tiles(given):
    axes, (tables, tone, curves) = k.tiles.tile_axes(given.shape, (5, 3)), tile_tables(given)
    yield k.tiles.blend_deep(given.plane, tone, curves, axes)
    yield k.tiles.blend_deep(given.plane, (0, given.top), curves, axes)
    yield k.histogram.stretched_tile_histograms(
        given.plane.astype(np.uint16), 0, given.top, *(axis.tile_edges for axis in axes)
    )
    if given.depth == 8:
        yield k.tiles.blend(given.plane, tables, axes)
    else:
        yield k.tiles.blend_fractions(given.plane, given.depth - 8, tables, axes)


def checksums(modules=CASES):
    digests = {}
    for module in modules:
        for shape in SHAPES:
            digest = hashlib.sha256()
            for depth in DEPTHS:
                for result in CASES[module](Input(shape, depth)):
                    digest.update(np.asarray(result).tobytes())
            digests[f"{module} {shape}"] = digest.hexdigest()
    return digests


if __name__ == "__main__":
    gc.disable()  # the compiler makes millions of objects, and searching them is slow
    print(json.dumps({"path": k.cpu.PATH, "checksums": checksums(sys.argv[1:] or CASES)}, indent=0))

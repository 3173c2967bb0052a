"""Every way of compiling a kernel gives the same bytes, the right ones, and none outside its output."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from llvmlite.binding import get_host_cpu_features

from streamer.kernels import colour, cpu, histogram, jit, lookup, sharpen, tiles
from tests.kernels import harness

AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2"}
SSE2 = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": ""}
# No other module is compiled differently when the code for a CPU is turned off.
WITH_PATHS = [
    name for name in harness.CASES if {"HAS_SHUFFLES", "HAS_AVX512"} & {*vars(getattr(harness.k, name))}
]
GUARD = 0xA5


def test_the_harness_runs_every_kernel_with_every_type(monkeypatch):
    def form(kernel, arguments):
        dtypes = tuple(str(each.dtype) for each in arguments if getattr(each, "ndim", 0))
        return kernel.function.__module__, kernel.function.__name__, dtypes

    run, call = set(), jit.Kernel.__call__
    monkeypatch.setattr(
        jit.Kernel, "__call__", lambda *given: run.add(form(given[0], given[1:])) or call(*given)
    )
    harness.checksums()
    declared = {form(kernel, types) for kernel in jit.declared_kernels() for types in kernel.signatures()}
    assert sorted(declared - run) == [], "add these to tests/kernels/harness.py"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "environment", "modules"),
    [
        pytest.param("portable", SSE2, list(harness.CASES), id="sse2"),
        pytest.param("portable", {"STREAMER_KERNELS": "portable"}, WITH_PATHS, id="portable"),
        pytest.param("avx2", AVX2, list(harness.CASES), id="avx2"),
    ],
)
def test_a_narrower_cpu_gives_the_same_bytes(path, environment, modules, request):
    if "NUMBA_CPU_NAME" in environment and cpu.PATH not in ("avx2", "avx512"):
        pytest.skip("it needs an x86 CPU with AVX2")
    if environment is AVX2 and not get_host_cpu_features().get("avx512f"):
        pytest.skip("AVX2 is this CPU's own path, with which the others are compared")
    cache = request.config.cache.mkdir(f"kernels-{request.node.callspec.id}")
    printed = subprocess.check_output(
        [sys.executable, "-m", "tests.kernels.harness", *modules],
        cwd=request.config.rootpath,
        env={**os.environ, **environment, "STREAMER_CACHE_DIR": str(cache)},
    )
    assert json.loads(printed) == {"path": path, "checksums": harness.checksums(modules)}


def guarded(size):
    whole = np.full(size + 128, GUARD, np.uint8)
    return whole[64:-64], lambda: (whole[:64] == GUARD).all() and (whole[-64:] == GUARD).all()


@pytest.mark.parametrize("shape", [(1, 1), (3, 31), (1, 32), (8, 33), (9, 63), (2, 64), (17, 65), (20, 1000)])
@pytest.mark.parametrize(
    "levels", [(0, 1), (0, 16), (0, 17), (63, 192), (64, 193), (241, 256), (255, 256), (1, 256), (0, 256)]
)
def test_a_look_up_finds_each_entry(random, shape, levels):
    plane, table = random.integers(*levels, shape, np.uint8), random.permutation(256).astype(np.uint8)
    out, is_intact = guarded(plane.size)
    lookup._look_up(plane, table, out.reshape(shape))
    assert np.array_equal(out, table[plane.ravel()])
    assert is_intact()


@pytest.mark.parametrize("shape", [(24, 48), (25, 64), (100, 129), (389, 1031), (768, 512)])
@pytest.mark.parametrize("grid", [(1, 1), (2, 3), (8, 8)])
@pytest.mark.parametrize("levels", [(0, 1), (255, 256), (15, 18), (0, 256)])
def test_each_tile_is_counted_whole_with_its_mirrored_margin(random, shape, grid, levels):
    plane = random.integers(*levels, shape, np.uint8)
    rows, columns = (axis.tile_edges for axis in tiles.tile_axes(shape, grid))
    padded = np.pad(plane, ((0, rows[-1] - shape[0]), (0, columns[-1] - shape[1])), "reflect")
    expected = [
        [np.bincount(tile.ravel(), minlength=256) for tile in np.hsplit(band, grid[0])]
        for band in np.vsplit(padded, grid[1])
    ]
    assert np.array_equal(histogram.tile_histograms(plane, rows, columns), expected)


@pytest.mark.parametrize("size", [1, 255, 256, 257, 70_000, 200_000])
@pytest.mark.parametrize("threshold", [0, 99, 254])
def test_two_levels_are_given_and_counted(random, size, threshold):
    pixels = random.integers(1, 256, (1, size), np.uint8)
    mask, count = lookup.two_levels(pixels, threshold, 7, 200)
    assert np.array_equal(mask, np.where(pixels > threshold, 200, 7))
    assert count == (pixels > threshold).sum()


@pytest.mark.parametrize("width", [1, 31, 64, 65, 127, 320, 321, 333, 1000])
@pytest.mark.parametrize("columns", [1, 2, 5, 40])
def test_a_blend_is_bilinear_however_wild_the_tables(random, width, columns):
    plane, tables = (
        random.integers(0, 256, (41, width), np.uint8),
        random.integers(0, 256, (2, columns, 256), np.uint8),
    )
    down, across = tiles.tile_axes(plane.shape, (columns, 2))
    out, is_intact = guarded(plane.size)
    tiles._blend(
        plane,
        tables,
        down.cell_edges,
        down.weights,
        across.cell_edges,
        across.weights,
        out.reshape(plane.shape),
    )

    def neighbours(axis, count):
        cells = np.searchsorted(axis.cell_edges, np.arange(len(axis.weights)), "right") - 1
        return (np.maximum(cells - 1, 0), 1 - axis.weights / 4096), (
            np.minimum(cells, count - 1),
            axis.weights / 4096,
        )

    exact = sum(
        np.outer(of_row, of_column) * tables[rows[:, None], across_tiles[None], plane]
        for rows, of_row in neighbours(down, 2)
        for across_tiles, of_column in neighbours(across, columns)
    )
    assert np.abs(out - exact.ravel()).max() <= 1  # two roundings
    assert is_intact()


@pytest.mark.parametrize("amount", [0.01, 0.5, 0.999, 1, 3.7, sharpen.STRONGEST])
@pytest.mark.parametrize("diagonals", [False, True])
def test_sharpening_bytes_in_16_bits_loses_nothing(random, amount, diagonals):
    plane = random.choice(np.array([0, 1, 100, 101, 103, 255], np.uint8), (200, 200))
    narrow, wide = (
        sharpen.laplacian_sharpen(each, diagonals, amount, 0, 255)
        for each in (plane, plane.astype(np.uint16))
    )
    assert np.array_equal(narrow, wide)


@pytest.mark.parametrize("sigma", [0.1, 0.5, 1.0, 1.16])
@pytest.mark.parametrize(("amount", "threshold"), [(0.25, 0), (1, 3), (1.99, 0), (1.99, 255)])
def test_a_rough_unsharp_mask_is_within_a_level_and_unbiased(random, grey, sigma, amount, threshold):
    for plane in (grey, random.choice(np.uint8([0, 1, 254, 255]), (60, 70)), np.full((9, 40), 77, np.uint8)):
        exact, rough = (
            sharpen.unsharp_mask(plane, sigma, amount, threshold, 0, 255, rough=each)
            for each in (False, True)
        )
        errors = rough.astype(int) - exact
        assert np.abs(errors).max() <= int(np.ptp(plane) > 0)
        assert abs(errors.mean()) < 0.05


def test_mixing_bytes_rounds_as_floats_do_but_for_near_ties(random):
    planes = tuple(random.integers(0, 256, (3, 64, 64), np.uint8))
    for _ in range(200):
        weights = np.append(random.uniform(-2.2, 2.2, 3), random.uniform(-300, 300))
        exact = (np.tensordot(weights[:3], planes, 1) + weights[3]).clip(0, 255)
        assert np.abs(colour.mix(planes, weights, 8, rough=True) - exact).max() < 0.55

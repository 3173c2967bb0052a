import numpy as np
import pytest

from streamer.kernels.edges import FAR, NEAR, count_rises


@pytest.mark.parametrize("shape", [(1, 1), (7, 3), (23, 71)])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_rises_are_counted_along_rows_and_columns(random, dtype, shape):
    plane = random.integers(np.iinfo(dtype).max + 1, size=shape, dtype=dtype)
    padded = np.pad(plane.astype(int), ((1, 0), (1, 0)), "edge")
    levels = padded[:-1, :-1] + padded[:-1, 1:] + padded[1:, :-1] + padded[1:, 1:]

    def rises(step):
        lines = levels[::4], levels.T[::4]
        return np.concatenate([np.abs(each[:, step:] - each[:, :-step]).ravel() for each in lines])

    for counts, values in zip(count_rises(plane), (rises(NEAR), rises(FAR)), strict=True):
        assert np.array_equal(counts, np.bincount(values.ravel(), minlength=len(counts)))

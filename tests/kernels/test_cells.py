import numpy as np
import pytest

from streamer.kernels.cells import cell_levels


@pytest.mark.parametrize("side", [1, 2, 5])
@pytest.mark.parametrize(("dtype", "codes", "known"), [(np.uint8, 256, 256), (np.uint16, 1100, 1024)])
def test_cells_have_their_mean_least_and_greatest_levels(random, dtype, codes, known, side):
    plane, levels = random.integers(codes, size=(23, 71), dtype=dtype), np.sort(random.random(known))
    rows, columns = 23 // side, 71 // side
    cells = levels.take(plane[: rows * side, : columns * side], mode="clip").reshape(
        rows, side, columns, side
    )
    expected = [each(cells, axis=(1, 3)) for each in (np.mean, np.min, np.max)]
    assert np.allclose(cell_levels(plane, levels, side), expected, rtol=0, atol=1e-6)

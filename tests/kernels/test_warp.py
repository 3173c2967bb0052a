import numpy as np
import pytest
from scipy.ndimage import map_coordinates

from streamer.kernels.warp import warp_map, warped


@pytest.mark.parametrize("shape", [(1, 1), (2, 40), (37, 101)])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("slope", [1 / 8, 3 / 4])
def test_a_warp_is_scipys_bilinear_one_up_to_the_last_pixel(random, dtype, shape, slope):
    plane = random.integers(np.iinfo(dtype).max + 1, size=shape, dtype=dtype)
    y, x = np.indices((45, 110))
    x, y, is_seen = x + y / 16 - 3, y - x * slope + 2, random.random(x.shape) > 0.05
    expected = map_coordinates(plane.astype(float), (y, x), order=1, mode="nearest")
    found = warped(plane, warp_map(x, y, is_seen, shape), 16)
    assert np.array_equal(found, np.where(is_seen, np.floor(expected + 0.5), 16))

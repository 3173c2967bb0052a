import cv2
import numpy as np
import pytest

from streamer.kernels.components import labelled
from streamer.kernels.regions import boxes_and_areas


@pytest.mark.parametrize("shape", [(1, 1), (1, 70), (70, 1), (33, 64), (90, 131)])
@pytest.mark.parametrize("share", [0, 0.05, 0.4, 0.6, 0.97, 1])
def test_objects_are_those_that_opencv_finds(random, shape, share):
    mask = (random.random(shape) < share) * random.integers(1, 256, shape, np.uint8)
    (labels, boxes), (count, theirs) = labelled(mask), cv2.connectedComponents(mask, connectivity=8)
    assert len(boxes) == count
    assert np.array_equal(labels > 0, mask > 0)
    assert len(set(zip(labels[mask > 0], theirs[mask > 0], strict=True))) == count - 1
    assert np.array_equal(boxes, boxes_and_areas(labels, count))

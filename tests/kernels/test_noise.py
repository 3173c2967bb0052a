import cv2
import numpy as np
import pytest

from streamer.kernels.denoise import block_shape, wiener
from streamer.kernels.noise import estimate_noise
from tests.support.references import windows
from tools.benchmarks.material import noisy


@pytest.mark.parametrize("sigma", [2, 5, 12])
def test_noise_is_measured_whatever_the_picture_and_its_bars(grey, random, sigma):
    image = noisy(cv2.GaussianBlur(grey, (0, 0), 2), sigma, random)
    assert estimate_noise(image, 0, 255) == pytest.approx(sigma, rel=0.1)
    assert estimate_noise(np.pad(image, ((90, 90), (0, 0))), 0, 255) == pytest.approx(sigma, rel=0.1)


def test_clean_edges_are_not_noise():
    assert estimate_noise(cv2.circle(np.zeros((200, 300), np.uint8), (150, 100), 60, 255, -1), 0, 255) == 0


@pytest.mark.parametrize("shape", [(1, 1), (2, 7), (33, 50)])
@pytest.mark.parametrize("level", [20, 60000])
def test_the_wiener_filter_follows_its_formula(random, shape, level):
    plane = random.normal(level, 3, shape).astype(np.float32)
    around = windows(plane.astype(float), 5)
    mean, variance = around.mean(axis=(2, 3)), around.var(axis=(2, 3))
    expected = mean + (plane - mean) * np.maximum(variance - 4, 0) / np.maximum(variance, 4)
    assert (
        np.abs(wiener(plane, np.full(block_shape(shape), 4, np.float32), 1, 0, 65535) - expected).max() < 0.55
    )

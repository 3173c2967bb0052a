import cv2
import numpy as np
import pytest

from streamer.kernels.noise import estimate_noise
from tools.benchmarks.material import noisy


@pytest.mark.parametrize("sigma", [2, 5, 12])
def test_noise_is_measured_whatever_the_picture_and_its_bars(grey, random, sigma):
    image = noisy(cv2.GaussianBlur(grey, (0, 0), 2), sigma, random)
    assert estimate_noise(image, 0, 255) == pytest.approx(sigma, rel=0.1)
    assert estimate_noise(np.pad(image, ((90, 90), (0, 0))), 0, 255) == pytest.approx(sigma, rel=0.1)


def test_clean_edges_are_not_noise():
    assert estimate_noise(cv2.circle(np.zeros((200, 300), np.uint8), (150, 100), 60, 255, -1), 0, 255) == 0


def test_grain_is_half_as_strong_at_half_the_size(random):
    image = noisy(np.full((400, 600), 100, np.uint8), 6, random)
    assert estimate_noise(image, 0, 255, halved=True) == pytest.approx(3, rel=0.1)

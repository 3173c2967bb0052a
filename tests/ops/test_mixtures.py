import cv2
import numpy as np
import pytest
from skimage import data
from sklearn.mixture import GaussianMixture

from streamer import ops
from tools.benchmarks.picture_quality import f_measure


def assert_agrees_with_scikit_learn(image, classes):
    points = image.reshape(image.shape[0] * image.shape[1], -1).astype(float)
    theirs = GaussianMixture(classes, tol=1e-8, max_iter=2000, reg_covar=1 / 12, random_state=0).fit(points)
    ours = ops.fit_mixture(image, classes)
    order = [int(np.argmin(np.abs(theirs.means_ - mean).sum(axis=1))) for mean in ours.means]
    assert ours.weights == pytest.approx(theirs.weights_[order], abs=0.005)
    assert ours.means == pytest.approx(theirs.means_[order], abs=0.5)
    assert ours.covariances == pytest.approx(theirs.covariances_[order], rel=0.03, abs=1)
    labels = np.rint(ops.mixture_mask(image, ours).ravel() / 255 * (classes - 1)).astype(int)
    assert (np.array(order)[labels] == theirs.predict(points)).mean() > 0.995


@pytest.mark.parametrize(("name", "classes"), [("coins", 2), ("camera", 2), ("page", 2), ("camera", 3)])
def test_the_grey_fit_agrees_with_scikit_learn(name, classes):
    assert_agrees_with_scikit_learn(getattr(data, name)()[::3, ::3], classes)


def test_the_colour_fit_agrees_with_scikit_learn(random):
    blobs = [
        random.normal(0, 1, (4000, 3)) @ random.normal(0, 7, (3, 3)) + centre
        for centre in ((60, 70, 150), (90, 140, 80), (170, 150, 160))
    ]
    assert_agrees_with_scikit_learn(
        np.concatenate(blobs).clip(0, 255).astype(np.uint8).reshape(100, 120, 3), 3
    )


@pytest.mark.parametrize("shape", [(1, 1), (9, 9), (9, 9, 3)])
def test_a_flat_image_has_a_finite_fit_and_one_class(shape):
    image = np.full(shape, 77, np.uint8)
    assert np.isfinite(ops.fit_mixture(image, 3).covariances).all()
    assert not ops.mixture_mask(image, 3).any()


def test_background_masks_agree_with_opencv(street):
    frames = [image for _, image in street[:150]]
    peer = cv2.createBackgroundSubtractorMOG2(detectShadows=False)
    theirs, ours = (
        np.array([peer.apply(frame) for frame in frames]),
        np.array(list(ops.background_masks(frames))),
    )
    assert not ours[0].any()
    assert f_measure(ours[20:], theirs[20:]) > 0.9


def test_a_background_of_two_levels_is_learnt():
    blinking = [np.full((5, 13), 40 + 100 * (index % 2), np.uint8) for index in range(60)]
    masks = list(ops.background_masks([*blinking, np.full((5, 13), 90, np.uint8)]))
    assert not np.any(masks[20:60])
    assert masks[60].all()

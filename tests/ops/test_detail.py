"""The faithful detail enhancement, part by part and as a whole."""

import cv2
import numpy as np
import pytest
from scipy import ndimage, optimize, sparse

from streamer import ops
from streamer.enhancement.steps.detail import base_layer
from streamer.enhancement.steps.detail.faithful import cycles_for, enhanced_planes
from streamer.kernels.scale_shift import scale_and_shift
from tests.support import references
from tools.benchmarks import material
from tools.benchmarks.detail_quality import growth


def planes_of(image):
    return np.ascontiguousarray(np.atleast_3d(image).transpose(2, 0, 1) / np.float32(255))


@pytest.mark.parametrize("colour", [False, True])
@pytest.mark.parametrize("width", [60, 61], ids=["a width that suits the DCT", "one that is padded"])
def test_l0_smoothing_agrees_with_a_direct_solver(photo, grey, colour, width):
    image = (photo if colour else grey)[90:140, 140 : 140 + width] / np.float32(255)
    expected = references.l0_smooth(np.atleast_3d(image), 0.01, 0.01).reshape(image.shape)
    error = np.abs(ops.l0_smooth(image) - expected) * 255
    assert error.max() < 0.1 if width == 60 else error[:, :45].mean() < 1
    assert np.abs(image - expected).mean() * 255 > 5


def test_smoothness_fades_at_strong_edges_as_defined():
    u = np.linspace(0, 0.4, 81) - 0.2
    rho = np.select([u < -0.1, u < 0], [1 / 3, (u / 0.1) ** 2 - (u / 0.1) ** 4 + (u / 0.1) ** 6 / 3])
    assert base_layer.adaptive_smoothness(u + 0.2) == pytest.approx(3 * 0.01 * rho, abs=2e-6)


def test_the_blur_that_made_each_edge_is_found():
    sharp = np.tile(np.repeat(np.float32([0.2, 0.8, 0.2, 0.8]), 30), (20, 1))
    soft = [ndimage.gaussian_filter1d(sharp, sigma, truncate=3) for sigma in (1e-3, 1, 2)]
    picture = np.hstack([soft[0][:, :45], soft[1][:, 45:75], soft[2][:, 75:]])
    labels = base_layer.blur_labels(picture[None], sharp[None])
    assert np.abs(labels[:, [30, 60, 90]] / 3 - [0, 1, 2]).max() <= 1 / 3


def test_the_base_keeps_an_edge_and_the_detail_gets_the_texture(random):
    edge = ndimage.gaussian_filter1d(np.tile(np.repeat([0.2, 0.8], 40), (60, 1)), 1.0)
    texture = random.normal(0, 0.015, edge.shape)
    image = np.rint((edge + texture) * 65535).astype(np.uint16)
    base, detail = ops.split_detail(image)
    assert base + detail == pytest.approx(image / 65535, abs=1e-6)
    assert max(base[:, :35].std(), base[:, 45:].std()) < 0.003
    assert base[:, 43].mean() - base[:, 36].mean() > 0.9 * 0.6
    assert np.corrcoef(detail[:, :35].ravel(), texture[:, :35].ravel())[0, 1] > 0.95


def problem_for_scipy(base, detail):
    """The objective as ½·xᵀ·H·x over x = (s, t), and the range as bounds on A·x."""
    across, down = references.differences(base.shape[1:])
    rows = base.reshape(len(base), -1).astype(float)
    gradients = np.sqrt(((across @ rows.T) ** 2 + (down @ rows.T) ** 2).mean(axis=1))
    flatness = np.where(gradients < 0.2, (1 - (gradients / 0.2) ** 3) ** 3, 0)

    def membrane(r):
        weights = sparse.diags(r * (flatness + 2 / r))
        return across.T @ weights @ across + down.T @ weights @ down

    details = detail.reshape(rows.shape).astype(float)
    hessian = 2 * sparse.block_diag([membrane(200) - sparse.diags((details**2).sum(axis=0)), membrane(500)])
    values = sparse.bmat([[sparse.diags(each), sparse.eye(each.size)] for each in details])
    return hessian.tocsr(), optimize.LinearConstraint(values.toarray(), -rows.ravel(), 1 - rows.ravel())


@pytest.mark.parametrize(
    ("name", "top", "left", "colour"),
    [("chelsea", 60, 100, True), ("coffee", 200, 280, True), ("astronaut", 40, 160, False)],
)
def test_the_objective_is_as_good_as_a_general_solver_finds(name, top, left, colour):
    image = material.photos()[name][top : top + 90 : 9, left : left + 99 : 9]
    planes = planes_of(image if colour else material.grey(image.copy()))
    base = base_layer.base_layer(planes)
    detail, pixels = planes - base, planes[0].size
    fields = scale_and_shift(base, detail, base_layer.gradient_size(base), 6.0, cycles_for(pixels))
    ours = fields.transpose(2, 0, 1).ravel().astype(float)
    hessian, limits = problem_for_scipy(base, detail)

    def objective(x):
        return x @ (hessian @ x) / 2, hessian @ x

    bounds = [(1, 6)] * pixels + [(None, None)] * pixels
    rules = {"bounds": bounds, "constraints": limits, "options": {"maxiter": 2000}}
    found = [
        optimize.minimize(objective, start, jac=True, method="SLSQP", **rules)
        for start in (np.repeat([1.0, 0.0], pixels), np.repeat([6.0, 0.0], pixels), ours)
    ]
    best = min(each.fun for each in found if each.success)
    assert min(np.min(each) for each in limits.residual(ours)) > -1e-6
    assert best < objective(np.repeat([1.0, 0.0], pixels))[0] * 2
    assert objective(ours)[0] <= best + 0.02 * abs(best)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
def test_amount_0_gives_the_input_and_amount_is_a_blend(photo, dtype):
    white = 1 if dtype == np.float32 else np.iinfo(dtype).max
    image = (photo[100:140, 150:200] / 255 * white).astype(dtype)
    assert np.array_equal(ops.enhance_detail(image, 0), image)
    half, full = (ops.enhance_detail(image, amount).astype(float) for amount in (0.5, 1))
    assert np.abs(half - (image + full) / 2).max() <= white / 255
    assert np.abs(full - image).mean() > white / 50


@pytest.mark.parametrize("kind", ["photo", "noise", "primaries"])
def test_the_range_holds_before_any_clamping(photo, random, kind):
    image = {
        "photo": photo[::3, ::3],
        "noise": random.integers(0, 256, (50, 70, 3), np.uint8),
        "primaries": cv2.resize(random.choice(np.uint8([0, 255]), (8, 8, 3)), (70, 50)),
    }[kind]
    planes = enhanced_planes(planes_of(image), 1.0, 6.0)
    assert -1e-6 <= planes.min() <= planes.max() <= 1 + 1e-6


def test_fine_detail_grows_and_little_is_clipped(photo):
    shares = []
    found = growth(photo, ops.enhance_detail(photo, progress=shares.append))
    assert found.overall > 1.5
    assert found.newly_clipped < 0.02
    assert shares == sorted(set(shares))
    assert (shares[0] < 0.05, shares[-1]) == (True, 1)


def test_detail_in_the_dark_more_than_doubles(photo):
    dark = photo // 4
    assert growth(dark, ops.enhance_detail(dark)).darkest > 2


@pytest.mark.parametrize("name", ["astronaut", "coffee"])
def test_a_photos_shadows_get_twice_the_detail_and_keep_their_hue(name):
    image = material.photos()[name][150:400, 130:430].copy()
    enhanced = ops.enhance_detail(image)
    assert growth(image, enhanced).darkest >= 2
    warm = image[..., 2] > image[..., 0].astype(int) + 2
    assert (enhanced[..., 2] >= enhanced[..., 0])[warm].all()


@pytest.mark.parametrize("level", [0, 1, 128, 255])
@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1, 3), (30, 41, 3)])
def test_a_flat_picture_is_left_as_it_is(level, shape):
    image = np.full(shape, level, np.uint8)
    assert np.array_equal(ops.enhance_detail(image), image)


def test_a_single_row_and_a_single_column_agree(grey):
    row = grey[120:121, :400].copy()
    across, down = ops.enhance_detail(row), ops.enhance_detail(row.T)
    assert cv2.absdiff(across, down.T).mean() < 2
    assert np.abs(np.diff(across.astype(int))).mean() > 1.5 * np.abs(np.diff(row.astype(int))).mean()

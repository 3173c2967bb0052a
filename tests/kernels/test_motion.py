"""Finding where the cells of a frame lay, and fetching them from there."""

import cv2
import numpy as np
import pytest

from streamer.kernels import averaging, motion


def texture(random, shape, dtype=np.uint8):
    smooth = cv2.GaussianBlur(random.random(shape), (0, 0), 3) + cv2.GaussianBlur(
        random.random(shape), (0, 0), 8
    )
    return cv2.normalize(smooth, None, 0, np.iinfo(dtype).max, cv2.NORM_MINMAX).astype(dtype)


def followed(before, after, turns):
    shifts, moving = motion.no_shifts(after.shape), np.ones(averaging.block_shape(after.shape), np.float32)
    for turn in range(turns):
        motion.follow(after, averaging.fixed_point(before), moving, turn, shifts)
    return shifts


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("shift", [(0, 0), (1, -2), (-7, 13)])
def test_the_camera_is_followed_at_once(random, dtype, shift):
    scene, (down, across) = texture(random, (200, 260), dtype), shift
    after = scene[20 + down : 171 + down, 20 + across : 223 + across].copy()
    assert (followed(scene[20:171, 20:223].copy(), after, 1) == shift).all()


def test_a_thing_is_followed_against_its_background(random):
    before, thing = texture(random, (160, 240)), texture(random, (64, 64))
    after = before.copy()
    before[45:109, 86:150] = after[48:112, 80:144] = thing
    shifts = followed(before, after, 4)
    assert (shifts[7:13, 11:17] == (-3, 6)).all()
    assert not shifts[:4].any()


@pytest.mark.parametrize("shape", [(1, 1), (9, 30), (33, 50)])
@pytest.mark.parametrize("scale", [0, 1])
def test_each_cell_is_fetched_from_the_plane_as_it_was(random, shape, scale):
    plane, side = random.integers(0, 30000, shape, np.int16), motion.CELL >> scale
    shifts = random.integers(-2, 3, motion.no_shifts(np.array(shape) << scale).shape, np.int8) * np.int8(2)
    expected = plane.copy()
    for y, x in np.ndindex(shape):
        source = np.array([y, x]) + (shifts[y // side, x // side] >> scale)
        if ((source >= 0) & (source < shape)).all():
            expected[y, x] = plane[tuple(source)]
    motion.shift(plane, shifts, scale, scale, 0)
    assert np.array_equal(plane, expected)


def test_noise_on_a_blank_wall_is_not_taken_for_a_pan(random):
    frames = np.uint8(random.normal(30, 3, (21, 180, 320)))
    shifts, at_rest = motion.no_shifts(frames[0].shape), np.zeros((45, 80), np.float32)
    average = averaging.fixed_point(frames[0])
    assert {motion.follow(frame, average, at_rest, 0, shifts) for frame in frames[1:]} == {(0, 0)}

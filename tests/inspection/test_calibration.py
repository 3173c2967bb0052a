"""Millimetres on a slanting plane, from real pictures of a chessboard."""

import itertools
import math
import tomllib

import cv2
import numpy as np
import pytest

from streamer import Enhancer, SettingsError
from streamer.inspection.chessboard import Board, find_corners
from tests.support import needs
from tests.support.belts import inspect
from tests.support.daemon import settings, streamer

BOARD = ("--board", "9x6", "--square", 25)


@pytest.fixture(scope="module")
def calibration(tmp_path_factory):
    """Its plane is that of the second picture, which slants steeply."""
    first, slanting, *rest = needs.chessboards()
    path = tmp_path_factory.mktemp("calibration") / "cal.toml"
    done = streamer("calibrate", slanting, first, *rest, *BOARD, "-o", path)
    assert "13 of 13 pictures were used. The error is 0.18 pixels" in done.stdout
    return path


@pytest.fixture(scope="module")
def corners():
    grey = cv2.imread(str(needs.chessboards()[1]), cv2.IMREAD_GRAYSCALE)
    return find_corners(grey, Board(9, 6, 25)).reshape(6, 9, 2)


def with_tiles(corners, places):
    """A picture of tiles that each cover two by two of the board's squares."""
    fine = np.full((480 * 8, 640 * 8), 40, np.uint8)
    for row, column in places:
        block = corners[row : row + 3, column : column + 3]
        outline = np.concatenate((block[0], block[1:, 2], block[2, 1::-1], block[1:2, 0]))
        cv2.fillPoly(fine, [np.rint((outline + 0.5) * 8 - 0.5).astype(np.int32)], 200)
    return cv2.resize(fine, (640, 480), interpolation=cv2.INTER_AREA)


@pytest.mark.parametrize("resize", [{}, {"resize": {"width": 480}}])
def test_areas_and_distances_are_right_all_over_the_plane(calibration, corners, resize):
    places = list(itertools.product((0, 3), (0, 3, 6)))
    image = with_tiles(corners, places)
    in_pixels = [event["area"] for event in inspect([image], None)]
    assert max(in_pixels) > 2 * min(in_pixels)
    tiles = inspect([image], None, {"calibration_file": str(calibration)}, **resize)
    assert [(tile["unit"], tile["area"]) for tile in tiles] == [("mm", pytest.approx(2500, rel=0.015))] * 6
    found = [(tile["x"], tile["y"]) for tile in tiles]
    distances = [
        sorted(itertools.starmap(math.dist, itertools.combinations(each, 2))) for each in (found, places)
    ]
    assert distances[0] == pytest.approx(np.multiply(distances[1], 25), rel=0.005)
    assert [tile["major_axis"] for tile in tiles] == pytest.approx([100 / math.sqrt(3)] * 6, rel=0.015)


def test_a_real_boards_own_squares_are_found_though_they_fill_half_the_view(calibration, corners):
    outline = (corners[[0, 0, -1, -1], [0, -1, -1, 0]] / (640, 480)).tolist()
    rules = {"calibration_file": str(calibration), "mask": [outline]}
    image = cv2.imread(str(needs.chessboards()[1]), cv2.IMREAD_GRAYSCALE)
    squares = inspect([image], None, rules, segment={"foreground": "dark"}, clean={"split": True})
    areas = [square["area"] for square in squares if not square["reasons"]]
    assert len(areas) == 9
    assert np.sqrt(np.median(areas)) == pytest.approx(25, abs=0.5)


def test_a_calibration_for_another_size_judges_nothing_and_says_why(calibration, corners, tmp_path):
    cv2.imwrite(str(tmp_path / "small.png"), with_tiles(corners, [(0, 0)])[:400])
    arguments = "--preset", "inspection", *settings(inspect__calibration_file=calibration)
    done = streamer(
        "process", tmp_path / "small.png", *arguments, "--report", tmp_path / "report.jsonl", status=1
    )
    assert "for frames of 640x480, but these are 640x400" in done.stderr
    [gap] = inspect([with_tiles(corners, [(0, 0)])[:400]], None, {"calibration_file": str(calibration)})
    assert (gap["event"], gap["reason"]) == ("gap", "wrong_calibration")


def test_pictures_that_cannot_be_used_are_named_with_the_reason(tmp_path, photo):
    good = needs.chessboards()
    cv2.imwrite(str(tmp_path / "cat.png"), cv2.resize(photo, (640, 480)))
    cv2.imwrite(str(tmp_path / "small.png"), cv2.imread(str(good[0]))[:400])
    (tmp_path / "again.jpg").write_bytes(good[0].read_bytes())
    (tmp_path / "broken.jpg").write_bytes(b"nothing")
    done = streamer("calibrate", *good[:7], *sorted(tmp_path.iterdir()), *BOARD, "-o", tmp_path / "cal.toml")
    assert "7 of 11 pictures were used" in done.stdout
    for name, reason in {
        "cat.png": "no whole board with 9x6 inner corners",
        "small.png": "it is 640x400, and the first is 640x480",
        "again.jpg": "the board lies as it does in",
        "broken.jpg": "",
    }.items():
        assert f"{name} is not used: {reason}" in done.stderr
    assert tomllib.loads((tmp_path / "cal.toml").read_text())["version"] == 1


@pytest.mark.parametrize(
    ("views", "board", "reason"),
    [
        ([0, 1, 2], "9x6", "too few views: 3 of the board in different places, and the lens needs 5"),
        ([0] * 8, "9x6", "too few views: 1"),
        (range(8), "10x7", "is the first picture, which gives the plane, but no whole board"),
        (range(8), "nine", "--board takes the numbers of inner corners"),
    ],
)
def test_what_cannot_give_a_calibration_is_refused(tmp_path, views, board, reason):
    pictures = [needs.chessboards()[number] for number in views]
    done = streamer(
        "calibrate", *pictures, "--board", board, "--square", 25, "-o", tmp_path / "c.toml", status=2
    )
    assert reason in " ".join(done.stderr.split())
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("version = 1", "version = 2", "it is of version 2"),
        ("centre", "center", "centre: is required"),
        ("[", "", r"cal.toml, line \d"),
    ],
)
def test_a_file_that_we_did_not_write_is_refused(calibration, tmp_path, old, new, reason):
    (tmp_path / "cal.toml").write_text(calibration.read_text().replace(old, new))
    with pytest.raises(SettingsError, match=reason):
        Enhancer("inspection", inspect={"calibration_file": str(tmp_path / "cal.toml")})

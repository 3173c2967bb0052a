"""`streamer teach`, and judging by what it has written."""

import json
import tomllib

import cv2
import numpy as np
import pytest

from streamer import Enhancer, SettingsError
from tests.support import belts, needs, products
from tests.support.belts import LINE, Part
from tests.support.daemon import streamer

BELT = f'[streams.belt]\nsource = "demo"\npreset = "inspection"\ninspect.line = {LINE}\n'


def film(path, parts, random):
    return belts.write_video(path, belts.frames(parts, belts.steady(parts, 60), random))


def test_taught_ranges_pass_parts_like_the_good_ones_and_fail_others(tmp_path, random, config):
    good = [
        Part(400 + 150 * row, random.uniform(60, 420), random.normal(30, 0.2), hole=9) for row in range(8)
    ]
    taught = streamer("teach", film(tmp_path / "good.y4m", good, random), *config(BELT)).stdout
    assert taught.startswith("# From 8 good parts, in px.")
    later = [Part(400, 200, 30.2, hole=9), Part(600, 200, 33, hole=9), Part(800, 200, 28.6)]
    report = tmp_path / "parts.jsonl"
    streamer(
        "process", film(tmp_path / "later.y4m", later, random), *config(BELT + taught), "--report", report
    )
    parts = [event for event in map(json.loads, report.read_text().splitlines()) if event["event"] == "part"]
    assert [part["verdict"] for part in parts] == ["pass", "fail", "fail"]
    assert "area" in parts[1]["reasons"]
    assert "holes" in parts[2]["reasons"]
    assert {path.suffix for path in tmp_path.iterdir()} == {".y4m", ".toml", ".jsonl"}


def test_stills_teach_with_no_config_and_a_cut_off_part_teaches_nothing(tmp_path, random):
    for number, image in enumerate(belts.frames([Part(0, 200, 30), Part(0, 5, 30)], [0, 50], random)):
        cv2.imwrite(str(tmp_path / f"{number}.png"), image)
    assert streamer("teach", tmp_path).stdout.startswith("# From 2 good parts")


def test_pictures_with_no_part_and_sources_with_no_end_are_refused(tmp_path):
    cv2.imwrite(str(tmp_path / "empty.png"), np.full((120, 160), 90, np.uint8))
    assert "no whole part was found" in streamer("teach", tmp_path / "empty.png", status=2).stderr
    assert "has no end" in streamer("teach", "demo:conveyor", status=2).stderr


def taught_from(folder, images):
    """The taught file, and what the command said."""
    (folder / "good").mkdir()
    for number, image in enumerate(images):
        cv2.imwrite(folder / f"good/{number:02}.png", image)
    return folder / "part.toml", streamer("teach", folder / "good", "-o", folder / "part.toml")


def reasons_for(images, file, **inspect):
    enhancer = Enhancer("inspection", inspect={"taught_file": str(file), **inspect})
    return [
        {reason for part in enhancer.process(image).events for reason in part["reasons"]} for image in images
    ]


@pytest.mark.parametrize(
    ("name", "reasons"),
    [
        ("tablet", {"chip": "notch", "stain": "spots", "blue": "colour"}),
        ("cookie", {"bite": "solidity", "crack": "notch hole_diameter", "burnt": "colour"}),
        ("bracket", {"short": "width", "moved hole": "outline"}),
    ],
)
def test_twenty_good_parts_teach_what_a_bad_one_is(tmp_path, random, name, reasons):
    make = getattr(products, name)
    file, said = taught_from(tmp_path, [make(random) for _ in range(20)])
    assert ("1 good part in 50" in said.stdout, said.stderr) == (True, "")
    assert sum(map(bool, reasons_for([make(random) for _ in range(25)], file))) <= 1
    for defect, reason in reasons.items():
        found = reasons_for([make(random, defect) for _ in range(6)], file)
        assert sum(not each.isdisjoint(reason.split()) for each in found) >= 5, (defect, found)


def numbered(path):
    return int(path.stem)


def test_real_figures_are_judged_after_twenty(tmp_path):
    good, bad = (
        [cv2.imread(path) for path in sorted(needs.footage(f"parts/figures/{kind}").iterdir(), key=numbered)]
        for kind in ("good", "bad")
    )
    file, _ = taught_from(tmp_path, good[:20])
    assert sum(bool(each - {"edge"}) for each in reasons_for(good[20:], file)) <= 1
    assert np.mean([bool(each) for each in reasons_for(bad, file)]) >= 0.9


@pytest.fixture(scope="module")
def tablets(tmp_path_factory):
    """Taught from good ones, among which two bad ones lay."""
    random = np.random.default_rng(1)
    images = [products.tablet(random, {3: "blue", 8: "chip"}.get(number)) for number in range(14)]
    return taught_from(tmp_path_factory.mktemp("tablets"), images)


def test_a_picture_that_is_unlike_the_others_is_named_and_left_out(tablets, random):
    file, said = tablets
    assert [line.split(".png")[0][-2:] for line in sorted(said.stderr.splitlines())] == ["03", "08"]
    assert "From 12 good parts, in px. Good parts may fail" in said.stdout
    assert all(reasons_for([products.tablet(random, defect) for defect in ("blue", "chip")], file))


def test_a_range_in_the_config_takes_the_place_of_the_taught_one(tablets, random):
    image = products.tablet(random)
    larger = cv2.resize(image, None, fx=1.1, fy=1.1)
    wide = {"area": [0, 1e6], "length": [0, 1e3], "width": [0, 1e3]}
    assert reasons_for([image, larger], tablets[0]) == [set(), set(wide)]
    assert reasons_for([larger], tablets[0], accept=wide) == [set()]


def test_a_file_is_not_replaced_unasked(tablets):
    file, _ = tablets
    assert "--overwrite" in streamer("teach", file.parent / "good", "-o", file, status=2).stderr


@pytest.mark.parametrize(
    ("spoil", "inspect", "said"),
    [
        (lambda text: text.replace("version = 1", "version = 2"), {}, "version 2, and this release knows 1"),
        (lambda text: text[:5000] + text[5101:], {}, "its maps are damaged"),
        (lambda text: "squares = 3", {}, "is not what `streamer teach -o` writes"),
        (lambda text: text, {"mm_per_pixel": 0.1}, "taught in px, but are now measured in mm"),
    ],
)
def test_a_taught_file_that_is_of_no_use_is_refused(tablets, tmp_path, spoil, inspect, said):
    (tmp_path / "spoilt.toml").write_text(spoil(tablets[0].read_text()))
    with pytest.raises(SettingsError, match=said):
        reasons_for([], tmp_path / "spoilt.toml", **inspect)


def test_a_taught_file_that_windows_has_saved_judges_alike(tablets, tmp_path, random):
    (tmp_path / "saved.toml").write_text(tablets[0].read_text(), encoding="utf-8-sig", newline="\r\n")
    images = [products.tablet(random, defect) for defect in (None, "stain")]
    assert (
        reasons_for(images, tmp_path / "saved.toml") == reasons_for(images, tablets[0]) == [set(), {"spots"}]
    )


def test_two_products_in_one_lesson_are_told(tmp_path, random):
    _, said = taught_from(tmp_path, [products.tablet(random, defect) for defect in (None, "blue") * 4])
    assert "of two kinds by their colour" in said.stderr


def test_parts_from_a_mould_with_a_larger_cavity_are_not_left_out(tmp_path, random):
    parts = [Part(0, 240, 30.4 if number % 6 == 0 else 30) for number in range(12)]
    images = [next(belts.frames([part], [0], random, noise=2, uneven=0)) for part in parts]
    assert taught_from(tmp_path, images)[1].stdout.startswith("# From 12 good parts")


def test_a_long_video_teaches_from_all_of_its_length(tmp_path, random):
    rows = [
        [Part(x, y, radius) for x in range(-250, 300, 100) for y in (80, 240, 400)] for radius in (20, 21)
    ]
    images = [image for row in rows for image in belts.frames(row, range(13), random)]
    ranges = tomllib.loads(streamer("teach", belts.write_video(tmp_path / "good.y4m", images)).stdout)
    low, high = ranges["inspect"]["accept"]["length"]
    assert low < 40 < 42 < high

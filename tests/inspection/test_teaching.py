"""`streamer teach`, and `process` with a report alone."""

import json

import cv2
import numpy as np

from tests.support import belts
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

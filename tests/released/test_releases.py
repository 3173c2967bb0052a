"""What an earlier release offered still works, and what it stored still opens whole.

Each folder here is named after a released commit. Its files were written by that commit, from the demo.
"""

import csv
import json
import os
import shutil
import tempfile
import tomllib
from pathlib import Path

import cv2
import numpy as np
import pytest

from streamer import Enhancer
from streamer.config.cameras import AddedCameras
from streamer.config.load import CommandLine, load_config
from tests.released.surface import BELT, surface
from tests.support.daemon import COLD_COMMAND, basic, settings, streamer, until
from tests.support.media import checksums
from tests.support.nodes import add_network_card

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.txt"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
# The defaults that CHANGELOG.md says have changed.
CHANGED = {"setting h264.keyframe_seconds = 2.0", 'setting outage = "picture"', "setting capture.queue = 4"}


def each_stored(name):
    return pytest.mark.parametrize(
        "stored", sorted(Path(__file__).parent.glob(f"*/{name}")), ids=lambda path: path.parent.name
    )


def limits_in(facts):
    found = (fact.split() for fact in facts if fact.startswith("limit "))
    return {(key, end): float(number) for _, key, end, number in found}


def leaves(table, prefix=""):
    for key, value in table.items():
        yield from (
            leaves(value, f"{prefix}{key}.")
            if isinstance(value, dict)
            else [(prefix + key, json.dumps(value))]
        )


def test_the_public_surface_is_all_still_there():
    with tempfile.TemporaryDirectory() as folder:  # short, for a socket's path
        now = surface(Path(folder))
    assert RELEASES
    for release in RELEASES:
        then = set((release / "surface.txt").read_text().splitlines())
        assert sorted(fact for fact in then - now - CHANGED if not fact.startswith("limit ")) == []
        for (key, end), limit in limits_in(now).items():
            before = limits_in(then).get((key, end))
            if before is None:
                assert not any(fact.startswith(f"setting {key} = ") for fact in then), (
                    f"{key} has a new limit"
                )
            else:
                assert limit <= before if end == "from" else limit >= before, f"{key} allows less"


@each_release
def test_a_config_keeps_every_value(release):
    stored = set(leaves(tomllib.loads((release / "config.toml").read_text())))
    checked = streamer("check", "-c", release / "config.toml")
    assert checked.stderr == ""
    assert stored - set(leaves(tomllib.loads(checked.stdout))) == set()


@each_release
def test_saved_tuning_is_in_force(release, run, tmp_path):
    shutil.copy(release / "tuning.json", tmp_path / "main.json")
    daemon = run(env={**os.environ, "STATE_DIRECTORY": str(tmp_path)}).await_frames()
    changes = set(leaves(json.loads((release / "tuning.json").read_text())["changes"]))
    assert changes
    assert changes <= set(leaves(daemon.settings()))
    assert json.loads(daemon.get("/api/streams/main/tuning"))["saved"]


@each_release
def test_reports_are_continued_in_the_same_form(release, run, tmp_path):
    lines, table = (Path(shutil.copy(release / name, tmp_path)) for name in ("report.jsonl", "report.csv"))
    stored = {path: path.read_bytes() for path in (lines, table)}
    daemon = run(*BELT, "--report", lines, "--report", table)
    until(lambda: all(b'"part"' in path.read_bytes()[len(old) :] for path, old in stored.items()))
    daemon.close()
    assert all(path.read_bytes().startswith(old) for path, old in stored.items())

    def keys(text):
        return {(event["event"], key) for event in map(json.loads, text.splitlines()) for key in event}

    assert keys(stored[lines]) <= keys(lines.read_bytes()[len(stored[lines]) :])
    heading, *rows = csv.reader(table.read_text().splitlines())
    parts = [dict(zip(heading, row, strict=False)) for row in rows if row[0] == "part"]
    assert {(part["stream"], part["verdict"], part["unit"], part["version"]) for part in parts} == {
        ("main", "fail", "px", "1")
    }


@each_release
@pytest.mark.parametrize("ending", ["mp4", "mkv", "ts"])
def test_a_recording_plays_and_is_still_known_as_ours(release, run, tmp_path, ending):
    segment = Path(shutil.copy(release / f"segment.{ending}", tmp_path))
    streamer("process", segment, "-o", tmp_path / "enhanced.y4m")
    assert len(checksums(tmp_path / "enhanced.y4m")) == len(checksums(segment)) > 1
    os.utime(segment, (0, 0))
    run("-o", tmp_path / f"segment.{ending}", *settings(record__max_age_hours=1))
    until(lambda: not segment.exists())


@each_stored("cameras.state")
def test_added_cameras_keep_their_addresses_logins_and_presets(stored, tmp_path, monkeypatch):
    shutil.copy(stored, tmp_path)
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path))
    config = load_config(CommandLine())
    streams = AddedCameras(config).added_to(config).streams
    assert {name: (s.source, s.username, s.password, s.preset) for name, s in streams.items()} == {
        "gate": ("rtsp://127.0.0.1:9/main", "viewer", "ä p@ss/#word", "night"),
        "yard": ("http://127.0.0.1:9/video.mjpg", None, None, "auto"),
    }


@each_stored("login.state")
@pytest.mark.own_network
def test_the_stored_login_lets_its_owner_in(stored, run, tmp_path):
    add_network_card()
    login = json.loads(Path(shutil.copy(stored, tmp_path)).read_text())
    environment = {**os.environ, "STATE_DIRECTORY": str(tmp_path)}
    daemon = run("--network", listen=(), command=COLD_COMMAND, env=environment)
    assert daemon.open("/api/status").status == 401
    assert daemon.open("/api/status", headers=basic("{username}:{password}".format(**login))).status == 200


@each_stored("login.state")
def test_the_stored_login_stays_as_it_is_and_is_joined_by_one_that_may_only_look(
    stored, tmp_path, monkeypatch
):
    copy = Path(shutil.copy(stored, tmp_path))
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path))
    first, second = (load_config(CommandLine(network=True)).daemon.auth for _ in range(2))
    assert (first, first.read_only.username) == (second, "viewer")
    assert first.read_only.password != first.password == json.loads(stored.read_text())["password"]
    assert copy.read_bytes() == stored.read_bytes()  # so the earlier release can still be gone back to


@each_stored("calibration.toml")
def test_a_calibration_still_measures_in_millimetres(stored):
    """It was made from OpenCV's sample pictures, in the first of which these corners span 2×2 squares."""
    corners = np.array([[[339, 157], [407, 157], [406, 228], [340, 225]]])
    image = cv2.fillPoly(np.full((480, 640), 40, np.uint8), corners, 200)
    [part] = Enhancer("inspection", inspect={"calibration_file": str(stored)}).process(image).events
    assert (part["unit"], part["area"]) == ("mm", pytest.approx(50 * 50, rel=0.04))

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

import pytest

from tests.released.surface import BELT, surface
from tests.support.daemon import settings, streamer, until
from tests.support.media import checksums

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.txt"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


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
        assert sorted(fact for fact in then - now if not fact.startswith("limit ")) == []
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
    run("-o", tmp_path / f"segment%S.{ending}", *settings(record__max_age_hours=1))
    until(lambda: not segment.exists())

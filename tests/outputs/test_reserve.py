"""What writes without end, on a real file system that is too small for it."""

import json
import shutil
from pathlib import Path

import pytest

from tests.support import needs
from tests.support.daemon import COMMAND, settings, until
from tests.support.media import checksums

CONVEYOR = "-c", Path(__file__).parents[2] / "config/conveyor.toml"
DISK = 8 << 20
RESERVE = DISK // 10


@pytest.fixture
def on_small_disk(run, tmp_path):
    """Starts a daemon that has `room` bytes above the reserve. Gives it, and its disk as we can reach it."""

    def start(room, *arguments):
        (disk := tmp_path / "disk").mkdir()
        fill = "sh", "-c", f'head -c {DISK - RESERVE - room} /dev/zero > other && exec "$@"', "sh"
        command = [*needs.with_tiny_disk(disk, DISK), "env", "-C", disk, *fill, *COMMAND]
        daemon = run(*arguments, command=command)
        return daemon, Path(f"/proc/{daemon.process.pid}/cwd")

    return start


def await_full(daemon, count, name="main"):
    """The labels of the outputs that wait for room, once there are so many."""
    until(lambda: daemon.metric("streamer_output_disk_full") == count, 60)
    errors = {label: output["error"] for label, output in daemon.stream(name)["outputs"].items()}
    return [label for label, error in errors.items() if "the disk is full" in (error or "")]


def test_recordings_stop_at_the_reserve_and_go_on_when_there_is_room(on_small_disk):
    targets = ["a.mp4", "a.mkv", "a.ts"]
    given = settings(capture__width=320, capture__height=180)
    daemon, disk = on_small_disk(150_000, *given, *(f"--output={target}" for target in targets))
    assert [Path(label).name for label in await_full(daemon, 3)] == targets
    assert 0.8 * RESERVE < shutil.disk_usage(disk).free < 1.1 * RESERVE
    written = {path: path.read_bytes() for path in disk.iterdir()}
    assert all(checksums(disk / target) for target in targets)
    daemon.await_frames(30)
    assert {path: path.read_bytes() for path in disk.iterdir()} == written

    (disk / "other").unlink()
    await_full(daemon, 0)
    assert all((disk / target).with_stem("a-1").exists() for target in targets)
    assert all(path.read_bytes() == data for path, data in written.items() if path.name != "other")


def test_reports_and_failure_pictures_wait_for_room_and_no_event_is_lost(on_small_disk, tmp_path):
    all_fail = settings(report__failures_dir=tmp_path / "disk/failures", inspect__accept__holes=[9, 9])
    daemon, disk = on_small_disk(10_000, *CONVEYOR, *all_fail, "--report", "r.jsonl")
    assert len(await_full(daemon, 2, "belt")) == 2
    assert shutil.disk_usage(disk).free > 0.95 * RESERVE
    judged = daemon.metric("streamer_parts_total")

    (disk / "other").unlink()
    await_full(daemon, 0, "belt")

    def events():
        return [json.loads(line) for line in (disk / "r.jsonl").read_text().split("\n")[:-1]]

    until(lambda: sum(event["event"] == "part" for event in events()) > judged)
    until(lambda: list(disk.glob("failures/belt/*.jpg")))
    numbers = [event["sequence"] for event in events() if "sequence" in event]
    assert numbers == list(range(1, len(numbers) + 1))

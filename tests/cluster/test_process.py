import shutil
import signal
import socket
import subprocess

import cv2
import pytest

from tests.support.daemon import COMMAND, streamer, until
from tests.support.media import generate
from tests.support.nodes import ADDRESS, Node


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.slow
@pytest.mark.own_network
def test_an_archive_needs_shared_folders_outlives_a_node_and_equals_what_process_gives(tmp_path):
    recordings, spread, plain, own = (tmp_path / name for name in ("recordings", "spread", "plain", "own"))
    recordings.mkdir(), own.mkdir()
    for number in range(3):
        generate(recordings / f"{number}.mp4", source="testsrc2=size=640x360:rate=25", seconds=6 + number)
    streamer("process", recordings, "-o", plain, "--report", tmp_path / "plain.csv")
    Node(tmp_path, 1)
    doomed = Node(tmp_path, 2, own_folder=own)
    refusal = streamer("cluster", "process", recordings, "-o", own, *ADDRESS, status=1).stderr
    assert f"10.9.0.2 does not share {own}" in refusal
    assert not contents(own)

    arguments = "cluster", "process", recordings, "-o", spread, "--report", tmp_path / "spread.csv", *ADDRESS
    command = subprocess.Popen([*COMMAND, *arguments], stderr=subprocess.PIPE, text=True)
    until(lambda: doomed.is_writing() or command.poll() is not None, 90)
    assert command.poll() is None, command.stderr.read()
    doomed.lose_power()
    log = command.communicate(timeout=150)[1]
    assert command.returncode == 0, log
    assert "3 of 3 files" in log
    assert contents(spread) == contents(plain)  # so nothing half-written is left, under any name
    assert (tmp_path / "spread.csv").read_bytes() == (tmp_path / "plain.csv").read_bytes()


@pytest.mark.slow
@pytest.mark.own_network
def test_a_local_ray_resumes_and_one_bad_file_spoils_no_other(tmp_path, photo, clip):
    given, made = tmp_path / "given", tmp_path / "made"
    given.mkdir(), made.mkdir()
    for name in ("done.png", "a.png", "b.png"):
        cv2.imwrite(str(given / name), photo)
    shutil.copy(clip, given)
    (given / "broken.mp4").write_text("not a video")
    (made / "done.png").write_text("finished earlier")
    log = streamer(
        "cluster", "process", "given", "-o", "made", "--preset", "fog", status=1, cwd=tmp_path
    ).stderr
    assert "skipping 1 of 5 files" in log
    assert "broken.mp4: it is not a video" in log
    assert sorted(contents(made)) == ["a.png", "b.png", "done.png", "street.mp4"]
    assert (made / "done.png").read_text() == "finished earlier"
    streamer("process", given / "a.png", "-o", tmp_path / "a.png", "--preset", "fog")
    assert (made / "a.png").read_bytes() == (tmp_path / "a.png").read_bytes()

    (given / "broken.mp4").unlink()
    assert "4 of 4 files are in" in streamer("cluster", "process", given, "-o", made).stderr
    refusal = streamer(
        "cluster", "process", given, "-o", made, "--report", tmp_path / "r.jsonl", status=2
    ).stderr
    assert "exists, but not its mask or report" in refusal


def test_a_head_that_is_not_there_is_said_at_once(tmp_path, clip):
    arguments = "cluster", "process", clip, "-o", tmp_path / "out.mp4", "--address"
    with socket.socket() as deaf:  # it holds the port, and does not listen
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        assert f"cannot reach Ray's head at {address}" in streamer(*arguments, address, status=1).stderr
    assert "must be the head's HOST:PORT" in streamer(*arguments, "ray://head", status=2).stderr


@pytest.mark.slow
@pytest.mark.own_network
def test_an_interrupt_is_no_crash_and_keeps_no_unfinished_file(tmp_path):
    given, made = generate(tmp_path / "in.mp4", "-preset", "ultrafast", seconds=120), tmp_path / "made"
    made.mkdir()
    command = subprocess.Popen(
        [*COMMAND, "cluster", "process", given, "-o", made], stderr=subprocess.PIPE, text=True
    )
    until(lambda: any(made.glob(".*.part")), 90)
    command.send_signal(signal.SIGINT)
    log = command.communicate(timeout=60)[1]
    assert command.returncode == 1
    assert log.endswith("error: interrupted; to go on, run it again without --overwrite\n")
    until(lambda: not any(made.iterdir()))

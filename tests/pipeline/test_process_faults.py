"""Faults put into the real processes."""

import os
import signal
import subprocess

import psutil
import pytest

from tests.support import needs
from tests.support.cameras import MjpegCamera
from tests.support.daemon import (
    COMMAND,
    is_gone,
    settings,
    streamer,
    until,
    with_fault,
)
from tests.support.media import checksums, generate
from tests.support.players import BareClient

SMALL = settings(capture__width=320, capture__height=180)
TWO_STREAMS = 'workers = 2\ndefaults.source = "demo"\nstreams = { main = {}, other = {} }\n'
COUNTER = "color=size=64x64:rate=25,format=gray,geq=N"
DIE_OF_FRAME_13 = """
    import os
    from streamer.pipeline import rendering
    render = rendering.render
    def fatal(frame, *how, **options):
        return os.abort() if frame.luma[0, 0] == 13 else render(frame, *how, **options)
    rendering.render = fatal
"""


def is_balanced(stream):
    return 0 <= stream["in_flight"] <= 12


@pytest.mark.parametrize("role", ["worker", "capture", "sink"])
@pytest.mark.parametrize(
    ("number", "transport"), [(signal.SIGKILL, "shm"), (signal.SIGSTOP, "shm"), (signal.SIGKILL, "zmq")]
)
def test_frames_flow_again_after_any_process_is_lost(run, config, role, number, transport):
    daemon = (
        run(*SMALL, *config(f'{TWO_STREAMS}transport = "{transport}"'))
        .await_frames()
        .await_frames(name="other")
    )
    victims = daemon.pids(role, "main" if role == "capture" else None)
    for victim in victims:
        os.kill(victim, number)
    until(lambda: daemon.metric("streamer_process_restarts_total", role=role) == len(victims), 5)
    for name in ("main", "other"):
        daemon.await_frames(name=name, seconds=5)
        until(lambda name=name: is_balanced(daemon.stream(name)))  # frames wait behind those that are redone
    assert not any(map(psutil.pid_exists, victims))
    assert daemon.stream("other")["dropped"]["restart"] == 0
    assert daemon.metric("streamer_process_restarts_total") == len(victims)


@pytest.mark.parametrize(("view", "label"), [("", "h264"), ("/sub", "h264 sub")])
def test_encoding_goes_on_at_once_though_a_new_captures_time_starts_again(run, closing, view, label):
    daemon = run(*SMALL, *settings(capture__fps=25, sub__fps=25))
    closing(BareClient(f"{daemon.rtsp}/main{view}")).play()
    daemon.await_frames(100)
    os.kill(daemon.pids("capture")[0], signal.SIGKILL)
    until(lambda: daemon.metric("streamer_process_restarts_total", role="capture"))
    encoded = daemon.await_frames(1).metric("streamer_output_frames_total", output=label)
    assert daemon.await_frames(40).metric("streamer_output_frames_total", output=label) > encoded + 20


@pytest.mark.parametrize("transport", ["shm", "zmq"])
def test_killing_workers_during_process_changes_no_byte(tmp_path, config, start_process, transport):
    source = generate(tmp_path / "in.mp4", source="testsrc2=size=320x240", seconds=12)
    common = source, *config(f'transport = "{transport}"'), "-o"
    streamer("process", *common, tmp_path / "calm.mkv")
    busy = tmp_path / "busy"
    slow_and_signed = with_fault(f"""
        import os, pathlib, time
        from streamer.pipeline import rendering
        render = rendering.render
        def slow(*given, **options):
            pathlib.Path("{busy}").write_text(str(os.getpid()))
            time.sleep(0.02)
            return render(*given, **options)
        rendering.render = slow
    """)
    rough = start_process(*common, tmp_path / "rough.mkv", command=slow_and_signed)
    [part] = until(lambda: list(tmp_path.glob(".*.part")))
    for number in (signal.SIGKILL, signal.SIGSTOP, signal.SIGKILL):
        written = part.stat().st_size
        until(lambda size=written: part.stat().st_size > size)
        os.kill(int(until(busy.read_text)), number)
        busy.write_text("")
    assert rough.process.wait(200) == 0
    assert "starting another" in rough.log
    assert (tmp_path / "rough.mkv").read_bytes() == (tmp_path / "calm.mkv").read_bytes()


def test_a_frame_that_keeps_killing_workers_is_given_up(run, tmp_path):
    source = generate(tmp_path / "in.mkv", "-c:v", "ffv1", source=COUNTER, seconds=8)
    command = with_fault(DIE_OF_FRAME_13)
    done = streamer(
        "process", source, "-o", tmp_path / "out.mkv", "--preset", "none", command=command, status=1
    )
    assert "frame 13 is given up" in done.stderr
    assert list(tmp_path.iterdir()) == [source]

    daemon = run(source, "--preset", "none", "-o", tmp_path / "r.mkv", command=command).await_frames(40)
    assert daemon.stream()["dropped"]["error"] == 1
    assert daemon.metric("streamer_process_restarts_total", role="worker") == 3


def test_a_killed_supervisor_leaves_no_orphans(run, tmp_path_factory):
    temporary = tmp_path_factory.mktemp("t")
    daemon = run(*SMALL, env={**os.environ, "TMPDIR": str(temporary)}).await_frames()
    family = daemon.family()
    family[-1].suspend()
    daemon.process.kill()
    until(lambda: all(map(is_gone, family)), 5)
    assert not list(temporary.iterdir())


def test_a_read_that_never_returns_gets_a_new_capture(run, closing, photo):
    hang = """
        import time, streamer.sources.http.pictures as pictures
        pictures.HttpPictures._decoded = lambda self: time.sleep(999)
    """
    daemon = run(closing(MjpegCamera(photo)).url, *settings(capture__timeout=0.5), command=with_fault(hang))
    until(lambda: daemon.metric("streamer_process_restarts_total", role="capture"))
    assert "does not return" in daemon.log


def test_a_tiny_dev_shm_does_not_matter(run):
    daemon = run(command=[*needs.with_tiny_disk("/dev/shm", "4k"), *COMMAND]).await_frames(20)
    assert "warning" not in daemon.log


def test_with_no_shared_memory_pixels_travel_in_messages(run):
    refuse = (
        "import os; os.posix_fallocate = lambda *arguments: os.write(os.open('/dev/full', os.O_WRONLY), b'x')"
    )
    daemon = run(*SMALL, command=with_fault(refuse)).await_frames(20)
    assert daemon.log.count("pixels will travel in messages") == 1


@pytest.mark.parametrize("ending", ["mkv", "mp4", "y4m"])
def test_a_full_disk_fails_process_in_one_line_and_leaves_nothing(clip, tmp_path, ending):
    then_list = ["sh", "-c", f'"$@"; status=$?; ls -A {tmp_path}; exit $status', "sh"]
    command = [*needs.with_tiny_disk(tmp_path, "64k"), *then_list, *COMMAND]
    done = streamer("process", clip, "-o", tmp_path / f"out.{ending}", command=command, status=1)
    assert done.stderr.splitlines()[-1].endswith(f"out.{ending}: no space left on device")
    assert done.stdout == ""


def test_the_wall_clock_may_jump(run, tmp_path):
    (clock := tmp_path / "clock").write_text("+0")
    faked = {
        "LD_PRELOAD": str(needs.faketime()),
        "FAKETIME_TIMESTAMP_FILE": str(clock),
        "FAKETIME_CACHE_DURATION": "1",
    }
    environment = {
        **os.environ,
        **faked,
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
        "FAKETIME_FORCE_MONOTONIC_FIX": "0",
    }
    recording = ["-o", tmp_path / "%Y.mkv", *settings(record__segment_seconds=1, h264__keyframe_seconds=0.5)]
    # libfaketime breaks the system call behind time.sleep.
    command = with_fault(
        "import select, time; time.sleep = lambda seconds: select.select([], [], [], seconds)"
    )
    daemon = run(*SMALL, *recording, env=environment, command=command).await_frames()
    for years, jump in enumerate(("-10y", "+10y"), start=2):
        until(lambda before=years - 1: len(list(tmp_path.glob("????.mkv"))) == before)
        (tmp_path / "next").write_text(jump)
        (tmp_path / "next").replace(clock)
        until(lambda now=years: len(list(tmp_path.glob("????.mkv"))) == now)
        assert 0 < daemon.await_frames(10, seconds=5).stream()["latency_seconds"] < 5
    assert daemon.metric("streamer_process_restarts_total") == 0
    daemon.close()
    assert all(checksums(path) for path in tmp_path.glob("????.mkv"))


def test_two_instances_do_not_meet_even_with_a_long_temporary_path(run, tmp_path):
    (long := tmp_path / ("x" * 120)).mkdir()
    first, second = (
        run(*SMALL, *settings(tone__brightness=level), env={**os.environ, "TMPDIR": str(long)})
        for level in (-90, 90)
    )
    assert first.await_frames().snapshot().mean() < 30
    first.close()
    assert second.await_frames().snapshot().mean() > 220


@pytest.mark.slow
def test_a_short_soak():
    needs.rtsp_server()
    done = subprocess.run(
        [COMMAND[0], "-m", "tools.benchmarks.soak", "--faults", "8", "--seconds", "inf"],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "every invariant held" in done.stdout


def test_a_fork_that_fails_is_tried_again(run):
    second_worker_fails = """
        import itertools, os
        fork, count = os.fork, itertools.count()
        os.fork = lambda: os.write(os.open("/dev/full", os.O_WRONLY), b"x") if next(count) == 2 else fork()
    """
    daemon = run(*SMALL, "--workers", 2, command=with_fault(second_worker_fails)).await_frames()
    assert "cannot be started" in daemon.log
    until(lambda: len(daemon.pids("worker")) == 2)


def test_a_capture_that_always_fails_does_not_fill_the_log(run):
    fail = """
        from streamer.pipeline import capture
        def run(self):
            raise capture.SourceError("it is broken")
        capture.CaptureProcess.run = run
    """
    daemon = run(command=with_fault(fail))
    until(lambda: daemon.metric("streamer_process_restarts_total", role="capture") >= 8)
    assert (daemon.log.count("it is broken"), daemon.log.count("starting another")) == (3, 5)

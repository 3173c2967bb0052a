"""One stream's cost or bug is no other stream's business."""

import os
import re
import signal

import pytest

from streamer.pipeline.time_sharing import TimeSharing
from tests.support.daemon import Daemon, settings, until, with_fault, with_slow_workers
from tests.support.media import generate

TWO_STREAMS = """
workers = 1
defaults = { source = "demo", preset = "none" }
streams.light.capture = { width = 64, height = 48 }
streams.other.capture = { width = 96, height = 48 }
"""


def test_a_costly_stream_gets_a_thread_of_its_own_only_beside_a_cheap_one():
    sharing = TimeSharing(threads=3)
    assert sharing.thread_for(1, now=0) == 0
    for capture, seconds in {1: 0.5, 2: 0.002, 3: 0.006, 4: 0.3}.items():
        sharing.note_cost(capture, seconds)
    assert [sharing.thread_for(capture, now=1) for capture in (2, 1, 3, 4, 1)] == [0, 1, 0, 2, 1]
    assert sharing.thread_for(1, now=60) == 0


def test_a_light_stream_goes_on_during_one_frame_of_a_heavy_one(run, config, tmp_path):
    held = with_fault(f"""
        import os, time
        from streamer.pipeline import rendering
        render = rendering.render
        def costly(frame, *how, **options):
            while frame.format.width == 96 and os.path.exists("{tmp_path}/hold"):
                time.sleep(0.05)
            end = time.thread_time() + 0.02 * (frame.format.width == 96)
            while time.thread_time() < end:
                pass
            return render(frame, *how, **options)
        rendering.render = costly
    """)
    daemon = (
        run(*config(TWO_STREAMS), command=held)
        .watch("light")
        .watch("other")
        .await_frames(name="light")
        .await_frames(name="other")
    )
    (tmp_path / "hold").touch()
    daemon.await_frames(50, "light")
    (tmp_path / "hold").unlink()
    daemon.await_frames(name="other")
    assert daemon.metric("streamer_process_restarts_total") == 0


@pytest.mark.parametrize(
    ("module", "function", "width"),
    [
        ("pipeline.rendering", "render", "given[0].format.width"),
        ("pipeline.capture", "Planner.plan", "given[1].format.width"),
    ],
)
def test_a_bug_costs_only_its_own_frames(closing, config, tmp_path, module, function, width):
    bug = with_fault(f"""
        import streamer.{module} as module
        real = module.{function}
        module.{function} = lambda *given, **named: 1 / 0 if {width} == 96 else real(*given, **named)
    """)
    daemon = (
        closing(Daemon(tmp_path / "log", *config(TWO_STREAMS), command=bug)).await_address().watch("other")
    )
    until(lambda: daemon.stream("other")["dropped"]["error"] > 30)
    assert daemon.await_frames(name="light").stream("light")["dropped"]["error"] == 0
    assert (daemon.log.count("Traceback"), daemon.metric("streamer_process_restarts_total")) == (1, 0)


def test_overload_is_logged_with_its_step_when_it_begins_and_ends(run):
    slow = with_fault("""
        import time
        from streamer.enhancement.steps.sharpen import SharpenPlan
        def render(self, canvas):
            end = time.thread_time() + 0.1
            while time.thread_time() < end:
                pass
        SharpenPlan.render = render
    """)
    given = settings(capture__width=64, capture__height=48, sharpen__method="laplacian8")
    daemon = run("--workers", 1, "--preset", "none", *given, command=slow).watch()
    until(lambda: re.search("main: overload.* render, and within it sharpen", daemon.log))
    daemon.patch({"sharpen": {"method": "none"}})
    until(lambda: "main: the overload is over" in daemon.log)


def test_a_child_is_replaced_whatever_signal_killed_it(run):
    daemon = run().await_frames()
    os.kill(daemon.pids("worker")[0], signal.SIGRTMIN + 1)
    until(lambda: f"killed by signal {signal.SIGRTMIN + 1}" in daemon.log)
    daemon.await_frames()


def test_a_signal_that_was_ignored_at_the_start_stays_ignored(tmp_path, start_process):
    as_nohup_does = (
        "import signal\nfor each in (signal.SIGHUP, signal.SIGINT): signal.signal(each, signal.SIG_IGN)"
    )
    command = with_fault(f"{as_nohup_does}\n{with_slow_workers(0.1).fault}")
    source = generate(tmp_path / "in.mp4", seconds=2)
    process = start_process(source, "-o", tmp_path / "o.y4m", command=command).process
    until(lambda: list(tmp_path.glob(".*.part")))
    for number in (signal.SIGHUP, signal.SIGINT):
        os.killpg(process.pid, number)
    assert process.poll() is None
    assert process.wait(60) == 0

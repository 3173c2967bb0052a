"""Runs the daemon through random faults, checks its invariants after each, and tracks what might leak."""

import argparse
import contextlib
import json
import os
import random
import signal
import tempfile
import threading
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import zmq

from tests.support.cameras import RtspServer, pattern
from tests.support.daemon import Daemon, until
from tests.support.players import BareClient
from tools.benchmarks.tables import heading, row

STREAMS = ("witness", "victim", "camera")  # no fault is aimed at the witness, so its processes grow old
MOST_IN_FLIGHT = 12  # 4 waiting, 2 for each of 2 workers, and 4 with the sink
CONFIG = """
workers = 2
state_dir = "."
defaults = {{ source = "demo", capture = {{ width = 640, height = 360 }} }}
[streams]
witness.outputs = ["zmq+ipc://{folder}/frames?format=jpeg", "%H%M%S.mkv"]
witness.record = {{ segment_seconds = 5, max_megabytes = 5 }}
victim = {{ preset = "night" }}
camera = {{ source = "{url}", capture.timeout = 1 }}
"""


class Soak:
    def __init__(self, folder, stack, seed):
        self.random, self.stack = random.Random(seed), stack
        self.camera = stack.enter_context(contextlib.closing(RtspServer(pattern())))
        self.config, self.text = folder / "soak.toml", CONFIG.format(folder=folder, url=self.camera.url)
        self.config.write_text(self.text)
        self.daemon = stack.enter_context(contextlib.closing(Daemon(folder / "log", "-c", self.config)))
        self.daemon.await_address()
        self.order = []
        threading.Thread(target=self._note_order, args=[f"ipc://{folder}/frames"], daemon=True).start()
        self.await_flow()

    def _note_order(self, address):
        socket = zmq.Context.instance().socket(zmq.SUB)
        socket.subscribe(b"")
        socket.connect(address)
        while True:
            self.order.append(json.loads(socket.recv_multipart()[0])["index"])

    def await_flow(self):
        for name in STREAMS:
            self.daemon.await_frames(2, name)

    def _lose(self, role, number, stream=None):
        victim = self.random.choice(self.daemon.pids(role, stream))
        os.kill(victim, number)
        until(lambda: victim not in self.daemon.pids(role))

    def kill_worker(self):
        self._lose("worker", signal.SIGKILL)

    def stop_worker(self):
        self._lose("worker", signal.SIGSTOP)

    def kill_capture(self):
        self._lose("capture", signal.SIGKILL, self.random.choice(STREAMS[1:]))

    def stop_capture(self):
        self._lose("capture", signal.SIGSTOP, self.random.choice(STREAMS[1:]))

    def kill_sink(self):
        self._lose("sink", signal.SIGKILL)

    def stop_sink(self):
        self._lose("sink", signal.SIGSTOP)

    def restart_camera(self):
        self.camera.close()
        self.daemon.await_state("no signal", "camera")
        size = self.random.choice([(320, 240), (640, 360), (486, 274)])
        self.camera = self.stack.enter_context(
            contextlib.closing(RtspServer(pattern(*size), self.camera.port))
        )

    def stall_camera(self):
        self.camera.process.send_signal(signal.SIGSTOP)
        self.daemon.await_state("no signal", "camera")
        self.camera.process.send_signal(signal.SIGCONT)

    def reload(self):
        adding = "extra" not in self.daemon.status()["streams"]
        self.config.write_text(self.text + "extra.capture.fps = 2" * adding)
        self.daemon.process.send_signal(signal.SIGHUP)
        until(lambda: ("extra" in self.daemon.status()["streams"]) == adding)

    def retune(self):
        change = {"preset": self.random.choice(["auto", "night", "fog", "inspection"])}
        assert (
            self.daemon.patch({**change, "resize": {"width": self.random.choice([None, 301])}}, "victim")[0]
            == 200
        )

    def viewers_come_and_vanish(self):
        name = self.random.choice(STREAMS)
        with contextlib.closing(BareClient(f"{self.daemon.rtsp}/{name}").play()), self.daemon.open("/stream"):
            self.daemon.await_frames(10, name)

    def inject(self, fault):
        """The seconds from the fault until every stream flows again."""
        before, started = self.daemon.stream("witness"), time.monotonic()
        getattr(self, fault)()
        self.await_flow()
        seconds, streams = time.monotonic() - started, self.daemon.status()["streams"]
        assert seconds < (15 if "camera" in fault else 5), f"frames took {seconds:.1f} s to flow again"
        assert all(0 <= stream["in_flight"] <= MOST_IN_FLIGHT for stream in streams.values()), streams
        assert "sink" in fault or streams["witness"]["published"] > before["published"]
        assert streams["witness"]["dropped"]["restart"] == streams["witness"]["dropped"]["error"] == 0
        assert (np.diff(self.order) > 0).all(), "frames came out of order"
        assert "Traceback" not in self.daemon.log, self.daemon.log
        return seconds

    def vital_signs(self):
        family = self.daemon.family()
        megabytes = sum(process.memory_full_info().pss for process in family) / 1e6
        return (
            megabytes,
            sum(process.num_fds() for process in family),
            1000 * self.daemon.stream("witness")["latency_seconds"],
        )


FAULTS = (
    "kill_worker",
    "stop_worker",
    "kill_capture",
    "stop_capture",
    "restart_camera",
    "stall_camera",
    "reload",
    "retune",
    "viewers_come_and_vanish",
)
EARLY_FAULTS = ("kill_sink", "stop_sink")  # only in the first quarter, or a leak in the sink would be hidden


def main():
    parser = argparse.ArgumentParser("tools/soak", description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    recoveries, quarters = defaultdict(list), defaultdict(list)
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        soak, started = Soak(Path(folder), stack, arguments.seed), time.monotonic()
        while (quarter := int((time.monotonic() - started) / (15 * arguments.minutes))) < 4:
            fault = soak.random.choice(FAULTS + EARLY_FAULTS * (quarter == 0))
            recoveries[fault].append(soak.inject(fault))
            soak.daemon.await_frames(60, "witness")
            quarters[quarter].append(soak.vital_signs())
        assert soak.order, "the order of frames was never seen"

    heading("Faults", "Fault", "Times", "Slowest recovery, s")
    for fault, seconds in sorted(recoveries.items()):
        row(fault.replace("_", " "), len(seconds), f"{max(seconds):.1f}")
    heading("Medians", "Quarter", "PSS, MB", "Descriptors", "Delay, ms")
    medians = {quarter: np.median(signs, axis=0) for quarter, signs in quarters.items()}
    for quarter, signs in medians.items():
        row(quarter + 1, *(f"{sign:.0f}" for sign in signs))
    if min(map(len, quarters.values())) >= 10:  # fewer samples show no trend
        assert (medians[3] < medians[1] * (1.15, 1.25, 3)).all(), "something grows"
    print(f"\n{len(soak.order)} frames were seen in order, and every invariant held")


if __name__ == "__main__":
    main()

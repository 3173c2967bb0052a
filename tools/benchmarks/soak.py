"""Runs the daemon through random faults, checks its invariants after each, and tracks what might leak."""

import argparse
import contextlib
import itertools
import json
import operator
import os
import random
import re
import signal
import sys
import tempfile
import threading
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import zmq

from tests.support.cameras import pattern, pattern_with_tone
from tests.support.daemon import Daemon, until
from tests.support.players import BareClient
from tools.benchmarks.soak_cameras import PICTURE, Cameras
from tools.benchmarks.tables import heading, row

# No fault is aimed at the witness, so its processes grow old.
STREAMS = ("witness", "victim", "belt", "rtsp", "mjpeg", "flv", "zeromq", "polled")
MOST_IN_FLIGHT = 12  # 4 waiting, 2 for each of 2 workers, and 4 with the sink
MORE_ON_A_LINE = 196  # that may wait while a stream inspects
CONFIG = """
workers = 2
state_dir = "."
http.edit_streams = true
defaults = {{ source = "demo", capture.timeout = 1 }}
[streams]
witness.capture = {{ width = 320, height = 180 }}
witness.outputs = ["zmq+ipc://{folder}/witness?format=jpeg", "%H%M%S.mkv"]
witness.record = {{ segment_seconds = 5, max_megabytes = 5 }}
victim = {{ preset = "night", capture = {{ width = 320, height = 180, fps = 10 }} }}
belt.source = "demo:conveyor"
belt.preset = "inspection"
belt.inspect.line = [0.5, 0, 0.5, 1]
belt.report = {{ targets = ["parts.jsonl"], frames = false, queue = {queue} }}
rtsp.outputs = ["zmq+ipc://{folder}/rtsp?format=jpeg"]
rtsp.max_fps = 10
mjpeg.max_fps = 10
polled.capture.fps = 10
"""


class Soak:
    def __init__(self, folder, stack, seed):
        self.random, self.folder, self.cameras = random.Random(seed), folder, Cameras(stack)
        self.config = folder / "soak.toml"
        self._write_config(extra=False)
        self.daemon = stack.enter_context(contextlib.closing(Daemon(folder / "log", "-c", self.config)))
        self.daemon.await_address()
        self.seen = {"witness": [], "rtsp": []}  # each frame's index and time, and when it came
        for name in self.seen:
            threading.Thread(target=self._watch, args=[name], daemon=True).start()
        self.added, self._numbers = set(), itertools.count(1)
        self.await_flow()

    def _write_config(self, extra):
        sources = "".join(f'{name}.source = "{source}"\n' for name, source in self.cameras.sources.items())
        text = CONFIG.format(folder=self.folder, queue=1000 + extra)
        self.config.write_text(text + sources + "extra.capture.fps = 2" * extra)

    def _watch(self, name):
        socket = zmq.Context.instance().socket(zmq.SUB)
        socket.subscribe(b"")
        socket.connect(f"ipc://{self.folder}/{name}")
        while True:
            header = json.loads(socket.recv_multipart()[0])
            self.seen[name].append((header["index"], header["time"], time.monotonic()))

    def await_flow(self):
        before = self.daemon.status()["streams"]

        def flows():
            now = self.daemon.status()["streams"]
            return all(now[name]["published"] > before[name]["published"] + 1 for name in STREAMS)

        until(flows)

    def _lose(self, role, number, stream=None):
        victim = self.random.choice(self.daemon.pids(role, stream))
        os.kill(victim, number)
        until(lambda: victim not in self.daemon.pids(role))

    def kill_worker(self):
        self._lose("worker", self.random.choice([signal.SIGKILL, signal.SIGRTMIN + 1]))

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
        self.cameras.rtsp.close()
        self.daemon.await_state("no signal", "rtsp")
        self.cameras.restart_rtsp(self.random.choice([pattern(486, 274), pattern_with_tone("pcm_mulaw")]))

    def stall_camera(self):
        self.cameras.rtsp.process.send_signal(signal.SIGSTOP)
        self.daemon.await_state("no signal", "rtsp")
        self.cameras.rtsp.process.send_signal(signal.SIGCONT)

    def camera_hangs_up(self):
        self.random.choice(list(self.cameras.relays.values())).cut()

    def connection_dies_unclosed(self):
        relay = self.random.choice(list(self.cameras.relays.values()))
        before = relay.connections
        relay.silence()
        until(lambda: relay.connections > before)

    def camera_sends_rubbish(self):
        self.cameras.mjpeg.image = self.random.randbytes(3000)
        self.cameras.snapshot = self.random.choice([(200, b"rubbish"), (503, b"")])
        for name in ("polled", "mjpeg"):
            self.daemon.await_state("no signal", name)
        self.cameras.mjpeg.image, self.cameras.snapshot = PICTURE, None

    def clock_fails(self):
        seen = self.seen["rtsp"]
        self.daemon.await_frames(6, "rtsp")
        first = len(seen) - 1
        self.cameras.is_frozen = self.random.random() < 0.3
        self.cameras.leaps[self.random.randrange(2)] += self.random.randrange(-(10**8), 10**8)
        until(lambda: len(seen) > first + 8)
        self.cameras.is_frozen = False
        _, seconds, passed = np.subtract(seen[-1], seen[first])
        assert abs(seconds - passed) < 2, f"{passed:.1f} s passed, and the stream went on by {seconds:.1f}"

    def reload(self):
        adding = "extra" not in self.daemon.status()["streams"]
        self._write_config(adding)
        self.daemon.process.send_signal(signal.SIGHUP)
        until(lambda: ("extra" in self.daemon.status()["streams"]) == adding)

    def reload_an_emptied_file(self):
        refusals = self.daemon.log.count("not reloaded")
        text = self.config.read_text()
        self.config.write_text("")
        self.daemon.process.send_signal(signal.SIGHUP)
        until(lambda: self.daemon.log.count("not reloaded") > refusals)
        self.config.write_text(text)

    def retune(self):
        change = {"preset": self.random.choice(["auto", "night", "fog", "inspection"])}
        change |= {"contrast": {"method": self.random.choice([None, "ahe"])}}
        change |= {"resize": {"width": self.random.choice([None, 301])}}
        assert self.daemon.patch(change, "victim")[0] == 200

    def viewers_come_and_vanish(self):
        name = self.random.choice(STREAMS)
        with contextlib.closing(BareClient(f"{self.daemon.rtsp}/{name}").play()), self.daemon.open("/stream"):
            self.daemon.await_frames(5, name)

    def _edit(self, method, path, **camera):
        with self.daemon.open(f"/api/streams{path}", json.dumps(camera).encode(), method) as response:
            return response.status

    def _await_cameras(self):
        """Until the daemon and its stored list have exactly those that were added, and all have played."""
        until(lambda: {name for name in self.daemon.status()["streams"] if "added" in name} == self.added)
        stored = self.folder / "cameras.state"
        assert set(re.findall(r"added\d+", stored.read_text() if stored.exists() else "")) == self.added
        for name in self.added:
            self.daemon.await_frames(1, name)

    def edit_cameras(self):
        """Several at once: two are added, of which one is a short clip, and those of last time go."""
        old, names = sorted(self.added), [f"added{next(self._numbers)}" for _ in range(2)]
        sources = self.cameras.sources["mjpeg"], self.cameras.clip
        edits = [partial(self._edit, "DELETE", f"/{name}") for name in old]
        edits += [
            partial(self._edit, "POST", "", name=n, source=s) for n, s in zip(names, sources, strict=True)
        ]
        with ThreadPoolExecutor(len(edits)) as threads:
            assert list(threads.map(operator.call, edits)) == [200] * len(old) + [201] * 2
        self.added = set(names)
        self._await_cameras()

    def rename_camera(self):
        if not self.added:
            self.edit_cameras()
        old, new = min(self.added), f"added{next(self._numbers)}"
        assert self._edit("PUT", f"/{old}", name=new) == 200
        self.added ^= {old, new}
        self._await_cameras()

    def refused_edit(self):
        assert self._edit("POST", "", name="added0", source="/etc/hostname") == 400
        assert self._edit("POST", "", name="witness", source=self.cameras.clip) == 409
        self._await_cameras()

    def second_daemon_edits(self):
        self.rename_camera()
        (config := self.folder / "second.toml").write_text('state_dir = "."\nhttp.edit_streams = true')
        with contextlib.closing(Daemon(self.folder / "second.log", "-c", config)) as second:
            answer = second.await_address().open(f"/api/streams/{min(self.added)}", b"{}", "DELETE")
            assert answer.status == 409, "two daemons own one state folder"
        self._await_cameras()

    def long_outage(self):
        """A recorder is dropped, and is served again when the camera is back."""
        url = f"{self.daemon.rtsp}/rtsp{self.random.choice(['', '/sub', '/original'])}"
        with contextlib.closing(BareClient(url).play()) as recorder:
            self.cameras.rtsp.process.send_signal(signal.SIGSTOP)
            recorder.await_end()
        self.cameras.rtsp.process.send_signal(signal.SIGCONT)

    def inject(self, fault):
        """The seconds from the return of the camera or the process until every stream flows again."""
        before = self.daemon.stream("witness")
        getattr(self, fault)()
        started = time.monotonic()
        self.await_flow()
        seconds, streams = time.monotonic() - started, self.daemon.status()["streams"]
        for stream in streams.values():
            assert 0 <= stream["in_flight"] <= MOST_IN_FLIGHT + MORE_ON_A_LINE * bool(stream["inspection"]), (
                stream
            )
        assert "sink" in fault or streams["witness"]["published"] > before["published"]
        assert streams["witness"]["dropped"]["restart"] == streams["witness"]["dropped"]["error"] == 0
        assert "Traceback" not in self.daemon.log, self.daemon.log
        return seconds

    def check_accounts(self):
        """How many frames were seen in order, and how many events with none missing."""
        indices = [index for index, _, _ in self.seen["witness"]]
        assert indices, "the order of frames was never seen"
        assert (np.diff(indices) > 0).all(), "frames came out of order"
        events = [json.loads(line) for line in (self.folder / "parts.jsonl").read_text().split("\n")[:-1]]
        for earlier, event in itertools.pairwise(events):
            if event["run"] == earlier["run"]:
                assert event["sequence"] == earlier["sequence"] + 1, event
            else:
                assert (event["sequence"], event.get("reason")) == (1, "restart"), event
        return len(indices), len(events)

    def vital_signs(self):
        """Without the streams that come and go."""
        passing = [pid for name in ("extra", *self.added) for pid in self.daemon.pids("capture", name)]
        family = [process for process in self.daemon.family() if process.pid not in passing]
        megabytes = sum(process.memory_full_info().pss for process in family) / 1e6
        delay = self.daemon.stream("witness")["latency_seconds"]
        return megabytes, sum(process.num_fds() for process in family), 1000 * delay


FAULTS = (
    "kill_worker",
    "stop_worker",
    "kill_capture",
    "stop_capture",
    "restart_camera",
    "stall_camera",
    "camera_hangs_up",
    "connection_dies_unclosed",
    "camera_sends_rubbish",
    "clock_fails",
    "reload",
    "reload_an_emptied_file",
    "retune",
    "viewers_come_and_vanish",
    "edit_cameras",
    "rename_camera",
    "refused_edit",
)
SLOW_FAULTS = ("second_daemon_edits", "long_outage")  # these take turns as every 25th
EARLY_FAULTS = ("kill_sink", "stop_sink")  # only in the first quarter, or a leak in the sink would be hidden


def main():
    parser = argparse.ArgumentParser("tools/soak", description=__doc__)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seconds", type=float, default=2, help="in which every stream must be back")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    recoveries, quarters = defaultdict(list), defaultdict(list)
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        soak, started = Soak(Path(folder), stack, arguments.seed), time.monotonic()
        stack.push(lambda failure, *_: failure and print(soak.daemon.log[-3000:], soak.daemon.status()))
        for number in range(arguments.faults):
            quarter = 4 * number // arguments.faults
            fault = soak.random.choice(FAULTS + EARLY_FAULTS * (quarter == 0))
            fault = SLOW_FAULTS[number // 25 % 2] if number % 25 == 24 else fault
            recoveries[fault].append(seconds := soak.inject(fault))
            print(f"{number + 1}: {fault}, {seconds:.2f} s", file=sys.stderr)
            quarters[quarter].append(soak.vital_signs())
        frames, events = soak.check_accounts()
        minutes = (time.monotonic() - started) / 60
        attempts = 4 + minutes / 15 + len(recoveries.get("reload", ()))  # a reload tries at once
        assert soak.cameras.refused_logins <= attempts, "a stale password is tried too often"

    heading("Faults", "Fault", "Times", "Slowest recovery, s")
    for fault, seconds in sorted(recoveries.items()):
        row(fault.replace("_", " "), len(seconds), f"{max(seconds):.1f}")
    heading("Medians", "Quarter", "PSS, MB", "Descriptors", "Delay, ms")
    medians = {quarter: np.median(signs, axis=0) for quarter, signs in quarters.items()}
    for quarter, signs in medians.items():
        row(quarter + 1, *(f"{sign:.0f}" for sign in signs))
    if min(map(len, quarters.values())) >= 10:  # fewer samples show no trend
        assert (medians[3] < medians[1] * (1.15, 1.25, 3)).all(), "something grows"
    assert max(map(max, recoveries.values())) < arguments.seconds, "a stream took too long to come back"
    print(f"\n{frames} frames and {events} events were seen in order, and every invariant held")


if __name__ == "__main__":
    main()

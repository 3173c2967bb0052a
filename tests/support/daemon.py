"""The real command, run as its users run it."""

import base64
import contextlib
import http.client
import json
import os
import re
import signal
import subprocess
import sys
import textwrap
import threading
import time
import urllib.error
import urllib.request

import cv2
import numpy as np
import psutil
from prometheus_client.parser import text_string_to_metric_families

from tests.support import preloaded
from tests.support.own_network import INSIDE

ANY_PORTS = ("--listen", "127.0.0.1:0", "--rtsp-listen", "127.0.0.1:0")
_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Command(tuple):
    """The start of a command line. Alone, it is `preloaded`; within a longer one, it is started afresh."""

    def __new__(cls, fault=""):
        program = (
            ("-c", f"{fault}\nfrom streamer.__main__ import main\nmain()") if fault else ("-m", "streamer")
        )
        command = super().__new__(cls, (sys.executable, *program))
        command.fault = fault
        return command


COMMAND = Command()
COLD_COMMAND = tuple(COMMAND)


def _can_be_preloaded(command, arguments, options):
    # Ray reads its environment as it is imported, and starts the interpreter's path again.
    is_plain = options.keys() <= {"cwd", "env"} and "LD_PRELOAD" not in options.get("env", ())
    is_alone = INSIDE in os.environ  # a test in its own network would load it for only one or two starts
    return isinstance(command, Command) and is_plain and not is_alone and "cluster" not in arguments[:1]


def streamer(*arguments, status=0, command=COMMAND, **options):
    arguments = list(map(str, arguments))
    if _can_be_preloaded(command, arguments, options):
        done = preloaded.run(arguments, command.fault, 200, **options)
    else:
        done = subprocess.run([*command, *arguments], capture_output=True, text=True, timeout=200, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def with_fault(code):
    """The real command, after running `code`, which puts a fault into it."""
    return Command(textwrap.dedent(code))


def with_slow_workers(seconds):
    """The real command, overloaded at no cost to the machine: each frame takes so much longer."""
    return with_fault(f"""
        import time
        from streamer.pipeline import rendering
        render = rendering.render
        rendering.render = lambda *given, **options: time.sleep({seconds}) or render(*given, **options)
    """)


def settings(**values):
    """`--set` arguments, from keywords with `__` for the dot."""
    return [part for key, value in values.items() for part in ("--set", f"{key.replace('__', '.')}={value}")]


def basic(login):
    """The header of a login that is given as `user:password`."""
    return {"Authorization": f"Basic {base64.b64encode(login.encode()).decode()}"}


def until(condition, seconds=30.0):
    """The first true value of `condition`."""
    started = time.monotonic()
    while not (value := condition()):
        waited = time.monotonic() - started
        assert waited < seconds, f"still not so after {seconds} s"
        time.sleep(min(0.02 + waited / 5, 0.2))  # asking a daemon takes more CPU than most of its frames do
    return value


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE or not process.is_running()
    except psutil.NoSuchProcess:
        return True


def decode_jpeg(data):
    return cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_COLOR)


class Daemon:
    def __init__(self, log_path, *arguments, command=COMMAND, verb=("run",), listen=ANY_PORTS, **options):
        self._log_path = log_path
        self.headers = {}
        with log_path.open("w") as log:
            arguments = [*verb, *listen, *map(str, arguments)]
            if _can_be_preloaded(command, arguments, options):
                self.process = preloaded.Preloaded(arguments, command.fault, os.devnull, log_path, **options)
            else:
                self.process = subprocess.Popen(
                    [*command, *arguments], stderr=log, start_new_session=True, **options
                )

    def await_address(self):
        until(lambda: "open http" in self.log or self.process.poll() is not None, 200)
        assert "open http" in self.log, self.log
        self.url = re.search(r"open (http\S+?:\d+)/", self.log)[1]
        self.rtsp = (re.search(r"play (rtsp\S+?:\d+)/", self.log) or [None, None])[1]
        self.port = int(self.url.rpartition(":")[2])
        return self

    @property
    def log(self):
        return self._log_path.read_text()

    def open(self, path, data=None, method=None, headers=None):
        """The response, whatever its status."""
        request = urllib.request.Request(
            self.url + path, data, {**self.headers, **(headers or {})}, method=method
        )
        try:
            return _direct.open(request, timeout=20)
        except urllib.error.HTTPError as refusal:
            return refusal

    def get(self, path):
        with self.open(path) as response:
            assert response.status == 200, (response.status, response.read())
            return response.read()

    def patch(self, changes, name="main"):
        with self.open(f"/api/streams/{name}/settings", json.dumps(changes).encode(), "PATCH") as response:
            return response.status, json.load(response)

    def settings(self, name="main"):
        return json.loads(self.get(f"/api/streams/{name}/settings"))

    def status(self):
        return json.loads(self.get("/api/status"))

    def stream(self, name="main"):
        return self.status()["streams"][name]

    def await_frames(self, count=5, name="main", seconds=30):
        wanted = self.stream(name)["published"] + count
        until(lambda: self.stream(name)["published"] >= wanted, seconds)
        return self

    def watch(self, name="main"):
        """Have every frame rendered, by viewing the stream until the daemon ends."""

        def read(response):
            with contextlib.suppress(OSError, http.client.HTTPException), response:
                while response.read1():
                    pass

        threading.Thread(
            target=read, args=[self.open(f"/streams/{name}/video.mjpg?width=16")], daemon=True
        ).start()
        return self

    def await_state(self, state, name="main", seconds=30):
        until(lambda: self.stream(name)["state"] == state, seconds)

    def snapshot(self, view="enhanced", name="main"):
        return decode_jpeg(self.get(f"/streams/{name}/snapshot.jpg?view={view}"))

    def metric(self, name, scraped=None, **labels):
        """The sum of its samples that have these labels."""
        families = text_string_to_metric_families((scraped or self.get("/metrics")).decode())
        samples = [
            s for f in families for s in f.samples if s.name == name and labels.items() <= s.labels.items()
        ]
        assert samples, f"there is no {name}{labels}"
        return sum(sample.value for sample in samples)

    def pids(self, role, stream=None):
        processes = self.status()["processes"]
        return [p["pid"] for p in processes if p["role"] == role and stream in (None, p.get("stream"))]

    def family(self):
        supervisor = psutil.Process(self.process.pid)
        return [supervisor, *supervisor.children()]

    def close(self):
        self.process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(10)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()


def mjpeg_parts(response):
    """Each JPEG, read as strictly as go2rtc reads them."""
    assert response.readline() == b"--frame\r\n"
    while (first := response.readline()) != b"":
        assert first == b"Content-Type: image/jpeg\r\n"
        length = int(response.readline().removeprefix(b"Content-Length: "))
        assert response.readline() == b"\r\n"
        jpeg = response.read(length)
        assert response.read(11) == b"\r\n--frame\r\n"
        yield jpeg


def reload(daemon, config, text):
    told = daemon.log.count("reloaded")
    config(text)
    daemon.process.send_signal(signal.SIGHUP)
    until(lambda: daemon.log.count("reloaded") > told)
    return daemon.log.splitlines()[-1]

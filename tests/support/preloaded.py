"""The real command, forked from a process that has loaded it already.

Imports and kernels take over a second at each start, and the tests start the command hundreds of times.
Tests of the start itself, and those that wrap the command in another, start it afresh.
"""

import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(["tests.support.preload"])


class Preloaded:
    """As much of `subprocess.Popen` as the tests use. `fault` is code that runs first."""

    def __init__(self, arguments, fault, stdout, stderr, cwd=None, env=None):
        self.args = arguments
        place = Path(cwd or ".").absolute(), dict(os.environ if env is None else env)
        self._process = _context.Process(target=_run, args=(arguments, fault, stdout, stderr, *place))
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    returncode = property(poll)

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def run(arguments, fault, timeout, **options):
    """As `subprocess.run` with `capture_output` and `text`."""
    with tempfile.NamedTemporaryFile("r") as stdout, tempfile.NamedTemporaryFile("r") as stderr:
        process = Preloaded(arguments, fault, stdout.name, stderr.name, **options)
        try:
            return subprocess.CompletedProcess(arguments, process.wait(timeout), stdout.read(), stderr.read())
        finally:
            process.kill()


def _run(arguments, fault, stdout, stderr, cwd, environment):
    from streamer.__main__ import main

    os.setsid()
    for descriptor, path in ((1, stdout), (2, stderr)):
        with open(path, "ab") as file:  # noqa: PTH123
            os.dup2(file.fileno(), descriptor)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = ["streamer", *arguments]
    exec(fault, {})
    main()

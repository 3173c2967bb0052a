"""A test that is marked `own_network` is run again in a network with no route out."""

import os
import subprocess
import sys
import tempfile

import pytest

from tests.support import needs


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    if INSIDE in os.environ or not pyfuncitem.get_closest_marker("own_network"):
        return None
    own_processes = [
        "unshare",
        "--pid",
        "--fork",
        "--kill-child",
        "--mount-proc",
    ]  # so that none is left behind
    if subprocess.run([*needs.with_loopback_only(), *own_processes, "true"], capture_output=True).returncode:
        pytest.skip("this machine allows no process namespace")
    kept = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    with tempfile.TemporaryDirectory() as folder:  # short, for the paths of Ray's sockets
        options = "-qs", "--disable-plugin-autoload", "-p", "timeout", "--all", f"--basetemp={folder}/test"
        pytest_there = [sys.executable, "-m", "pytest", *options, pyfuncitem.nodeid]
        done = subprocess.run(
            [*needs.with_loopback_only(), *own_processes, *pytest_there],
            cwd=pyfuncitem.config.rootpath,
            env={**kept, INSIDE: "1", "RAY_TMPDIR": folder, "RAY_AUTH_TOKEN": "only-for-this-test"},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
    assert done.returncode == 0, done.stdout
    assert "1 passed" in done.stdout, done.stdout
    print(done.stdout)
    return True


INSIDE = "STREAMER_TEST_HAS_OWN_NETWORK"

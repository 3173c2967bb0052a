"""Ray runs only in a network of its own with no route out, so each test here is run again inside one."""

import os
import socket
import subprocess
import sys
import tempfile

import pytest

from tests.support import needs
from tests.support.nodes import ip

_INSIDE = "STREAMER_TEST_HAS_OWN_NETWORK"


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    if _INSIDE in os.environ:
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
        pytest_there = [sys.executable, "-m", "pytest", "-qs", f"--basetemp={folder}/test", pyfuncitem.nodeid]
        done = subprocess.run(
            [*needs.with_loopback_only(), *own_processes, *pytest_there],
            cwd=pyfuncitem.config.rootpath,
            env={**kept, _INSIDE: "1", "RAY_TMPDIR": folder, "RAY_AUTH_TOKEN": "only-for-this-test"},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
    assert done.returncode == 0, done.stdout
    assert "1 passed" in done.stdout, done.stdout
    print(done.stdout)
    return True


@pytest.fixture(autouse=True)
def _no_cloud_is_asked():
    """A stand-in for the clouds' metadata service, on this network's loopback."""
    if _INSIDE not in os.environ:
        yield
        return
    ip("address add 169.254.169.254/32 dev lo")
    with socket.create_server(("169.254.169.254", 80)) as stand_in:
        yield
        stand_in.setblocking(False)
        with pytest.raises(BlockingIOError):
            stand_in.accept()

"""What a test needs from the machine. With CI=true its absence fails the test; elsewhere it skips it."""

import os
import shutil
import subprocess
from functools import cache
from pathlib import Path

import pytest

from tools.benchmarks.material import FOOTAGE, VTEST

SYSTEM_PYTHON = "/usr/bin/python3"


def _missing(what, package):
    reason = f"{what} is missing; install Debian's {package}"
    pytest.fail(reason) if os.environ.get("CI") == "true" else pytest.skip(reason)


def program(name, package=None):
    return shutil.which(name) or shutil.which(name, path="/usr/sbin") or _missing(name, package or name)


def vtest():
    return VTEST if VTEST.exists() else _missing(VTEST.name, "opencv-doc")


def chessboards():
    """Real pictures of a board with 9×6 inner corners, through a lens that bends lines."""
    return sorted(vtest().parent.glob("left[01][0-9].jpg"))


def press_profile():
    """A real ICC profile for CMYK."""
    path = Path("/usr/share/color/icc/ghostscript/default_cmyk.icc")
    return path.read_bytes() if path.exists() else _missing(path.name, "libgs-common")


def footage(name):
    """Other people's clips are no part of a clone, so this skips even in CI."""
    return FOOTAGE / name if (FOOTAGE / name).exists() else pytest.skip(f"there is no footage at {FOOTAGE}")


@cache
def _has_rtsp_server():
    check = "import gi; gi.require_version('GstRtspServer', '1.0')"
    return (
        shutil.which(SYSTEM_PYTHON)
        and subprocess.run([SYSTEM_PYTHON, "-c", check], capture_output=True).returncode == 0
    )


def rtsp_server():
    if not _has_rtsp_server():
        _missing("gst-rtsp-server", "gir1.2-gst-rtsp-server-1.0 and python3-gi")


def faketime():
    found = list(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"))
    return found[0] if found else _missing("libfaketime", "libfaketime")


def with_tiny_disk(folder, size):
    """The start of a command that sees a tmpfs of this size at `folder`. Not every container allows it."""
    script = f'mount -t tmpfs -o size={size} tiny "$0" && exec "$@"'
    command = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, str(folder)]
    if subprocess.run([*command, "true"], capture_output=True).returncode:
        pytest.skip("this machine allows no mount namespace")
    return command


def with_loopback_only():
    """The start of a command that has a network of its own, with no way out."""
    script = f'{program("ip", "iproute2")} link set lo up && exec "$@"'
    command = ["unshare", "--map-root-user", "--net", "sh", "-c", script, "sh"]
    if subprocess.run([*command, "true"], capture_output=True).returncode:
        pytest.skip("this machine allows no network namespace")
    return command

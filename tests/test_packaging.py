"""Installed away from the checkout, as a user would have it."""

import json
import os
import shutil
import site
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tests.support import needs
from tests.support.cameras import MjpegCamera
from tools import supported

ROOT = Path(__file__).parents[1]


def call(*command, **options):
    return subprocess.run(
        list(map(str, command)), check=True, capture_output=True, text=True, **options
    ).stdout


PIP = sys.executable, "-m", "pip", "install", "--dry-run", "--no-index", "--no-build-isolation", ROOT
NEWER, NARROW = "sys.version_info = (3, 15, 0)", "sys.maxsize = 2**31 - 1"


@pytest.mark.parametrize(
    ("command", "pretence", "found"),
    [
        ([ROOT / "tools/run"], NEWER, "Python 3.15"),
        ([ROOT / "tools/run"], NARROW, "32-bit"),
        (PIP, NARROW, "32-bit"),
    ],
)
def test_an_unsupported_python_is_told_what_is_supported_first(tmp_path, command, pretence, found):
    (tmp_path / "sitecustomize.py").write_text(f"import sys; {pretence}")
    given = {"PYTHON": sys.executable, "PYTHONPATH": str(tmp_path), "STREAMER_VENV": str(tmp_path / "venv")}
    done = subprocess.run(command, env=os.environ | given, capture_output=True, text=True)
    assert (done.returncode, (tmp_path / "venv").exists()) == (1, False)
    assert "needs Python 3.11 to 3.14 on 64-bit Linux" in done.stderr
    assert f" is {found}." in done.stderr


def test_the_package_states_the_pythons_that_the_installers_take():
    stated = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["requires-python"]
    assert stated == f">=3.{supported.OLDEST[1]},<3.{supported.NEWEST[1] + 1}"


@pytest.mark.slow
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_it_runs_when_installed(run, closing, photo, tmp_path, origin):
    copy, venv = tmp_path / "copy", tmp_path / "venv"
    shutil.copytree(ROOT / "streamer", copy / "streamer", ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "tools").mkdir()
    for name in ("pyproject.toml", "README.md", "tools/supported.py"):
        shutil.copy(ROOT / name, copy / name)
    call(sys.executable, "-m", "venv", "--without-pip", venv)
    # The dependencies are borrowed, so that nothing is downloaded. A .pth file does not read further ones,
    # so the checkout is not on this venv's path.
    next(venv.glob("lib/*/site-packages")).joinpath("borrowed.pth").write_text(
        "\n".join(site.getsitepackages())
    )
    if origin == "wheel":
        call(sys.executable, "-m", "build", "--no-isolation", copy)
        requirement = next(copy.glob("dist/*.whl"))
    else:
        git = (needs.program("git"), "-c", "user.name=test", "-c", "user.email=test@example.invalid")
        for step in (("init",), ("add", "."), ("commit", "-m", "Start")):
            call(*git, *step, cwd=copy)
        requirement = f"git+file://{copy}"
    python = venv / "bin" / "python"
    call(python, "-m", "pip", "install", "--no-index", "--no-deps", "--no-build-isolation", "-I", requirement)
    shutil.rmtree(copy)

    assert call(python, "-c", "import streamer; print(streamer.__file__)", cwd=tmp_path).startswith(str(venv))
    daemon = run(command=[venv / "bin" / "streamer"], cwd=tmp_path).await_frames()
    assert daemon.snapshot().shape == (540, 960, 3)
    assert b"<title>streamer" in daemon.get("/")
    camera = {"source": f"{daemon.rtsp}/main"}
    assert json.load(daemon.open("/api/probe", json.dumps(camera).encode()))["width"] == 960
    added = json.dumps({"source": closing(MjpegCamera(photo)).url, "name": "gate"}).encode()
    assert daemon.open("/api/streams", added).status == 201
    assert daemon.await_frames(name="gate").snapshot(name="gate").shape == photo.shape

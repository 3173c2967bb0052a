import os

from streamer.environment import LIBRARY_SETTINGS

# Before the libraries load: their idle threads would take the CPU from other tests.
os.environ.update({name: value for name, value in LIBRARY_SETTINGS.items() if "THREADS" in name})

import contextlib
import gc
import itertools
import signal

import cv2
import hypothesis
import numpy as np
import pytest

from tests.support import needs
from tests.support.daemon import Daemon
from tests.support.media import ffmpeg
from tests.support.own_network import pytest_pyfunc_call  # noqa: F401
from tools.benchmarks import material

gc.set_threshold(50_000)  # as in the command; Python's 700 makes it search all through the imports
# A shell ignores it in what it starts in the background, and the command would go on ignoring it.
signal.signal(signal.SIGINT, signal.default_int_handler)
hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=150
)
hypothesis.settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="Also run the tests that are marked as slow.")


def pytest_collection_modifyitems(config, items):
    """Order the files so that no core is left idle.

    Those with slow tests go first. Then files that wait take turns with files that compute, which come last.
    """
    if not config.getoption("--all"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]
    gc.freeze()  # all that has been imported stays, so the collector need not look at it again
    files = list(dict.fromkeys(item.path for item in items))
    computing = [path for path in files if path.parent.name in ("enhancement", "inspection", "ops")]
    waiting = [path for path in reversed(files) if path not in computing]
    places = {path: n / len(computing) for n, path in enumerate(computing)}
    places |= {path: 0.6 * n / len(waiting) for n, path in enumerate(waiting)}  # all begun by 60% of the way
    places |= {item.path: -1 for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: places[item.path])


@pytest.fixture(autouse=True)
def _own_state(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))


@pytest.fixture
def closing():
    """Has anything with a `close` closed at the test's end."""
    with contextlib.ExitStack() as stack:
        yield lambda thing: stack.enter_context(contextlib.closing(thing))


@pytest.fixture
def run(tmp_path, closing):
    """Starts `streamer run`, and at the test's end checks that it logged no traceback."""
    numbers, daemons = itertools.count(), []

    def start(*arguments, **options):
        daemons.append(closing(Daemon(tmp_path / f"daemon{next(numbers)}.log", *arguments, **options)))
        return daemons[-1].await_address()

    yield start
    for daemon in daemons:
        assert "Traceback" not in daemon.log, daemon.log


@pytest.fixture
def start_process(tmp_path_factory, closing):
    """Starts `streamer process`, and does not wait for its end."""

    def start(*arguments, **options):
        log = tmp_path_factory.mktemp("process") / "log"
        return closing(Daemon(log, *arguments, verb=("process",), listen=(), **options))

    return start


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def photo():
    """BGR, 300×451."""
    return material.photos()["chelsea"]


@pytest.fixture(scope="session")
def grey(photo):
    image = cv2.cvtColor(photo, cv2.COLOR_BGR2GRAY)
    image.setflags(write=False)
    return image


@pytest.fixture(scope="session")
def street():
    """(time, grey frame) from a fixed surveillance camera."""
    return material.read_video(needs.vtest(), 300)


@pytest.fixture(scope="session")
def clip(tmp_path_factory):
    """Six seconds of that camera, small."""
    path = tmp_path_factory.mktemp("clip") / "street.mp4"
    ffmpeg("-i", needs.vtest(), "-t", 6, "-vf", "scale=320:240", path)
    return path


@pytest.fixture
def config(tmp_path):
    """Writes a config file, and gives the arguments that name it."""

    def write(text):
        (tmp_path / "streamer.toml").write_text(text)
        return "-c", tmp_path / "streamer.toml"

    return write

"""Inspection: the rate that the daemon holds, the delay to the PLC, and what each option costs."""

import contextlib
import itertools
import time
from functools import partial

import imagezmq
import numpy as np
from pymodbus.client import ModbusTcpClient

from streamer import Enhancer
from tests.support import belts, heaps, needs
from tests.support.cameras import free_port
from tests.support.daemon import settings, streamer
from tools.benchmarks.daemon_speed import running, watch
from tools.benchmarks.tables import heading, row

_ROUNDS = 5
_SHOTS = 200


def report(folder, seconds):
    calibration = folder / "cal.toml"
    streamer("calibrate", *needs.chessboards(), "--board", "9x6", "--square", 25, "-o", calibration)
    report_rate(folder, seconds)
    report_delay(folder)
    report_options(calibration)
    report_growth()


def report_rate(folder, seconds):
    line = settings(inspect__line=belts.LINE, capture__fps=200)
    arguments = "demo:conveyor", "--preset", "inspection", *line, "--report", folder / "parts.jsonl"
    with running(folder, *arguments) as daemon:
        gone = watch(daemon, [], seconds)
        if not daemon.metric("streamer_parts_total"):
            raise SystemExit("no part was judged, so the belt is not timed")
        gaps = daemon.metric("streamer_gaps_total")
    columns = "Published/s", "Dropped", "Gaps", "CPU a frame, ms", "Delay, ms", "PSS, MB"
    heading("Inspecting 640×480 at 200 fps, with a report", *columns)
    each = (f"{1000 * total / gone.published:.1f}" for total in (gone.cpu, gone.latency))
    row(f"{gone.published / gone.time:.1f}", int(gone.dropped), int(gaps), *each, f"{gone.megabytes:.0f}")


def report_delay(folder):
    """Shots go in over ZeroMQ, and a client asks without a pause until the count of shots has grown."""
    random, port, camera = np.random.default_rng(0), free_port(), f"ipc://{folder}/camera"
    images = belts.frames([belts.Part(0, 240, 30)], random.uniform(-200, 200, _SHOTS), random)
    (folder / "plc.toml").write_text(f'modbus.listen = "127.0.0.1:{port}"')
    arguments = f"zmq+{camera}?mode=reqrep", "-c", folder / "plc.toml", *settings(inspect__count=[1, 1])
    with (
        running(folder, *arguments, "--preset", "inspection", frames=0),
        contextlib.closing(imagezmq.ImageSender(camera)) as sender,
        ModbusTcpClient("127.0.0.1", port=port) as plc,
    ):
        delays = []
        for number, image in enumerate(images):
            time.sleep(0.04)
            began = time.perf_counter()
            sender.send_image("camera", image)
            while plc.read_input_registers(16).registers[0] == number:
                if time.perf_counter() > began + 10:
                    raise SystemExit("a shot was not judged, so the delay is not timed")
            delays.append(1000 * (time.perf_counter() - began))
        if plc.read_input_registers(17).registers[0]:
            raise SystemExit("a good shot failed, so the delay is not timed")
    median, nearly_all = np.percentile(delays[1:], [50, 99])
    print(f"\nFrom a frame to its register: a median of {median:.1f} ms, and {nearly_all:.1f} ms for 99%.")


def report_options(calibration):
    random = np.random.default_rng(0)
    parts = belts.scattered_parts(random, 4)
    material = {
        "A belt": (list(belts.frames(parts, belts.steady(parts, 14), random)), belts.LINE),
        "A heap of 120 grains": ([heaps.photograph(heaps.heap(random, 120), random)] * 3, None),
    }
    options = {
        "The preset": {},
        "`bright`": {"segment": {"foreground": "bright"}},
        "`local`": {"segment": {"method": "local"}},
        "`split`": {"clean": {"split": True}},
        "Calibration": {"inspect": {"calibration_file": str(calibration)}},
    }
    columns = []
    for images, line in material.values():
        timed = partial(_milliseconds, images, line)
        rounds = np.array([[timed(**each) for each in options.values()] for _ in range(_ROUNDS)])
        columns.append(zip(np.median(rounds, axis=0), np.median(rounds / rounds[:, :1], axis=0), strict=True))
    heading("Inspection at 640×480: CPU ms a frame, and times the first row", "Settings", *material)
    for name, *cells in zip(options, *columns, strict=True):
        row(name, *(f"{cost:.1f} ({ratio:.2f}×)" for cost, ratio in cells))


def report_growth():
    heading("A belt at 640×480, by the objects in view", "Objects", "CPU ms a frame", "Times the first row")
    random, costs = np.random.default_rng(0), []
    for lanes in (2, 6, 20):
        pitch = belts.HEIGHT / lanes
        places = itertools.product(np.arange(-900, 900, pitch), np.arange(pitch / 2, belts.HEIGHT, pitch))
        parts = [belts.Part(*(each + random.uniform(-3, 3, 2)), random.uniform(4, 6)) for each in places]
        images = list(belts.frames(parts, range(0, 240, 6), random))
        costs.append(np.median([_milliseconds(images, belts.LINE) for _ in range(_ROUNDS)]))
        row(round(lanes * belts.WIDTH / pitch), f"{costs[-1]:.1f}", f"{costs[-1] / costs[0]:.1f}")


def _milliseconds(images, line, inspect=None, **settings):
    enhancer = Enhancer("inspection", inspect={"line": line, **(inspect or {})}, **settings)
    began = time.process_time()
    events = [
        event for index, image in enumerate(images) for event in enhancer.process(image, index / 25).events
    ]
    spent = time.process_time() - began
    if {event["event"] for event in events} != {"part"}:
        raise SystemExit("no part was judged, or there was a gap, so this is not timed")
    return 1000 * spent / len(images)

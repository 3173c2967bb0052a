"""What a PLC needs to drive a line: results that are tied to their parts, recipes and a trigger."""

import json
import os
import signal
import threading
import time

import imagezmq
import numpy as np
import pytest
from pymodbus.client import ModbusTcpClient

from streamer.events.codes import REASONS
from streamer.inspection.judging import EDGE
from streamer.inspection.settings import Accept
from tests.support import belts
from tests.support.belts import LINE, Part
from tests.support.daemon import reload, streamer, until
from tests.support.plc import (
    CHOICE,
    COUNT,
    FAILED,
    FAILED_SHOTS,
    GAPS,
    JUDGED,
    READY,
    RECIPE,
    RESULTS,
    SHOTS,
    TRIGGER,
    Plc,
)

DEMO = 'source = "demo:conveyor"\ncapture.fps = 10\nresize.width = 320\n'
RECIPES = f"""
inspect.line = {LINE}
inspect.mm_per_pixel = 0.5
recipe = "small"
recipes.small = {{ number = 1, inspect.accept.diameter = [24, 26] }}
recipes.large = {{ number = 7, inspect.accept.diameter = [34, 36] }}
"""
WRITTEN = "Written"
SMALL, LARGE, PITCH, STEP, TO_THE_GATE = 25, 35, 160, 16, 800  # pixels of half a millimetre


@pytest.fixture
def plc():
    return Plc()


@pytest.fixture
def line(plc, tmp_path):
    """The config of one stream."""
    return lambda stream, writers='["127.0.0.1"]': (
        f'modbus = {{ listen = "127.0.0.1:{plc.port}", writers = {writers} }}\nstate_dir = "state"\n'
        f'[streams.main]\npreset = "inspection"\nreport.targets = ["{tmp_path}/events.jsonl"]\n{stream}'
    )


def events_in(folder, kind):
    lines = (folder / "events.jsonl").read_text().split("\n")[:-1]
    return [event for event in map(json.loads, lines) if event["event"] == kind]


class Belt(threading.Thread):
    """Sends its frames at 25 fps, and notes when, as an encoder on its drive would tell the PLC."""

    def __init__(self, camera, parts, random, actions):
        super().__init__(daemon=True)
        self.camera, self.actions, self.times = camera, actions, []
        self.travels = belts.steady(parts, STEP)
        self.images = list(belts.frames(parts, self.travels, random))

    def run(self):
        for travel, image in zip(self.travels, self.images, strict=True):
            self.actions.get(travel, lambda: None)()
            self.camera.send_image("belt", image)
            self.times.append(time.monotonic())
            time.sleep(0.04)

    def travel_at(self, moment):
        times = list(self.times)
        return np.interp(moment, times, self.travels[: len(times)])


def test_the_gate_hits_each_bad_part_and_no_other_though_verdicts_are_late(
    run, config, line, plc, closing, tmp_path, random
):
    sizes = [SMALL, LARGE, SMALL, None, None, None, LARGE, SMALL, LARGE, LARGE, SMALL, SMALL, LARGE]
    parts = {n: Part(400 + PITCH * n, 240, size) for n, size in enumerate(sizes) if size}
    address = f"ipc://{tmp_path}/camera"
    daemon = run(*config(line(f'source = "zmq+{address}?mode=reqrep"\n{RECIPES}')))

    def tell_workers(number):
        return lambda: [os.kill(pid, number) for pid in workers]

    def change_the_product():
        plc.awaiting(lambda registers: registers[JUDGED] == 3)
        plc.write(CHOICE, 7)

    workers, pause = until(lambda: daemon.pids("worker")), parts[7].place
    actions = {
        parts[2].place + 3 * PITCH: change_the_product,
        pause: tell_workers(signal.SIGSTOP),
        pause + 9 * STEP: tell_workers(signal.SIGCONT),
    }
    belt = Belt(closing(imagezmq.ImageSender(address)), list(parts.values()), random, actions)
    client, results = closing(ModbusTcpClient("127.0.0.1", port=plc.port)), {}
    belt.start()
    while len(results) < len(parts):
        registers, now = client.read_holding_registers(0, count=96, device_id=255).registers, time.monotonic()
        for place, verdict, reason, age, recipe, *_, delay in np.reshape(
            registers[RESULTS:], (8, 8)
        ).tolist():
            if place and place not in results:
                gate = belt.travel_at(now - age / 1000) + TO_THE_GATE
                assert belt.travel_at(now) < gate
                results[place] = verdict, reason, recipe, delay, gate
        assert registers[GAPS] == 0
        assert belt.is_alive() or now < belt.times[-1] + 20
        time.sleep(0.02)
    belt.join()

    verdicts, reasons, recipes, delays, gates = np.array([results[place] for place in sorted(results)]).T
    hit = [
        [n for n, part in parts.items() if abs(gate - TO_THE_GATE - part.place) < PITCH / 2]
        for gate in gates[verdicts == 2]
    ]
    assert hit == [[1], [7], [10], [11]]
    assert (set(reasons[verdicts == 2]), set(reasons[verdicts == 1])) == ({REASONS["diameter"]}, {0})
    assert (recipes.tolist(), delays[4] >= 300) == ([1] * 3 + [7] * 7, True)
    events = until(lambda: len(found := events_in(tmp_path, "part")) == len(parts) and found)
    assert [event["recipe"] for event in events] == ["small"] * 3 + ["large"] * 7
    assert len({(event["recipe"], event["settings"]) for event in events}) == 2
    assert events[0]["settings"] != events[-1]["settings"]


def test_counts_results_and_the_recipe_outlast_the_sink_and_the_recipe_the_daemon(run, config, line, plc):
    daemon = run(*config(line(DEMO + RECIPES)))
    assert plc.awaiting(lambda registers: registers[READY])[RECIPE] == 1
    assert "Illegal data value" in plc.write(CHOICE, 2)
    assert WRITTEN in plc.write(CHOICE, 7)
    before = plc.awaiting(lambda registers: registers[RECIPE] == 7 and registers[JUDGED] > 1)
    assert 'recipe is now "large", and was "small"' in daemon.log
    [sink] = daemon.pids("sink")
    os.kill(sink, signal.SIGKILL)
    after = plc.awaiting(lambda registers: registers[GAPS] > before[GAPS])
    assert after[JUDGED] >= before[JUDGED]
    assert after[RESULTS : RESULTS + 16 : 8] == [after[JUDGED], after[JUDGED] - 1]
    assert (after[FAILED], after[RECIPE]) == (after[JUDGED], 7)
    plc.awaiting(lambda registers: registers[JUDGED] > after[JUDGED])
    daemon.close()
    run(*config(line(DEMO + RECIPES)))
    assert plc.awaiting(lambda registers: registers[READY])[RECIPE] == 7


def test_only_a_writer_may_write_and_nothing_but_the_recipe_and_the_trigger(run, config, line, plc, closing):
    daemon = run(*config(line(DEMO + RECIPES, writers="[]")))
    plc.awaiting(lambda registers: registers[READY])
    assert "Illegal function" in plc.write(CHOICE, 7)
    reload(daemon, config, line(DEMO + RECIPES, writers='["127.0.0.2"]'))
    assert "Illegal function" in plc.write(CHOICE, 7)
    assert "if 127.0.0.1 is the PLC, add it to modbus.writers" in daemon.log
    writer = closing(ModbusTcpClient("127.0.0.1", port=plc.port, source_address=("127.0.0.2", 0)))
    until(lambda: not writer.write_register(CHOICE, 1, device_id=0).isError())
    refusals = [
        *(writer.write_register(address, 7) for address in (JUDGED, RECIPE, TRIGGER, 202)),
        writer.write_registers(199, [7, 7]),
        writer.write_registers(CHOICE, [7, 1]),  # this stream takes no trigger
    ]
    assert {refusal.exception_code for refusal in refusals} == {2}
    assert writer.write_coil(0, True).exception_code == 1
    assert plc.read()[RECIPE] == 1


def test_a_trigger_takes_one_shot_from_a_free_running_camera(run, config, line, plc, tmp_path, random):
    images = belts.frames([Part(0, 140, 30), Part(0, 340, 30)], range(10), random)
    clip = belts.write_video(tmp_path / "tray.y4m", images)
    daemon = run(*config(line(f'source = "{clip}"\nloop = true\ninspect.trigger = "modbus"')))
    daemon.await_frames()
    assert plc.awaiting(lambda registers: registers[READY])[SHOTS] == 0
    for value, shots in ((5, 1), (5, 1), (4, 2), (0, 3)):
        assert WRITTEN in plc.write(TRIGGER, value)
        plc.awaiting(lambda registers: registers[SHOTS] == shots)  # noqa: B023
    daemon.await_frames()
    registers = plc.read()
    assert [registers[each] for each in (SHOTS, FAILED_SHOTS, COUNT, JUDGED, GAPS)] == [3, 0, 2, 6, 0]
    assert registers[RESULTS + 6 :: 8] == [3, 3, 2, 2, 1, 1, 0, 0]


def test_a_trigger_is_judged_by_the_recipe_under_which_it_came(run, config, line, plc, closing, tmp_path):
    daemon = run(*config(line(DEMO + RECIPES.replace(f"line = {LINE}", 'trigger = "modbus"')))).await_frames()
    client = closing(ModbusTcpClient("127.0.0.1", port=plc.port))
    for trigger, recipe in enumerate([1, 7] * 3, 1):
        until(lambda: not client.write_registers(CHOICE, [recipe, trigger]).isError())  # noqa: B023
    shots = until(lambda: daemon.await_frames(1) and len(found := events_in(tmp_path, "shot")) == 6 and found)
    assert [shot["recipe"] for shot in shots] == ["small", "large"] * 3


def test_a_change_of_recipe_calls_teaching_off_and_outlasts_a_renaming(run, config, line):
    daemon = run(*config(line(DEMO + RECIPES)))
    assert daemon.open("/api/streams/main/teaching", method="POST").status == 200
    daemon.patch({"recipe": "large"})
    assert daemon.stream()["inspection"]["teaching"] == {"error": "the recipe was changed meanwhile"}
    reload(daemon, config, line(DEMO + RECIPES.replace("large", "big")))
    until(lambda: daemon.settings()["recipe"] == "big")


def test_a_trigger_that_no_frame_answers_is_a_failed_shot(run, config, line, plc, tmp_path):
    run(*config(line(f'source = "zmq+ipc://{tmp_path}/none"\ninspect.trigger = "modbus"')))
    plc.write(TRIGGER, 1)
    registers = plc.awaiting(lambda registers: registers[SHOTS])
    assert (registers[FAILED_SHOTS], registers[READY]) == (1, 0)


def test_a_tolerance_that_is_changed_is_logged_and_stays_with_its_recipe(run, config, line):
    daemon = run(*config(line(DEMO + RECIPES)))
    daemon.patch({"inspect": {"accept": {"diameter": [20, 30]}}, "tone": {"gamma": 0.8}})
    until(lambda: "inspect.accept.diameter is now [20.0, 30.0], and was [24.0, 26.0]" in daemon.log)
    for recipe, diameter in (("large", [34, 36]), ("small", [20, 30])):
        _, now = daemon.patch({"recipe": recipe})
        assert (now["inspect"]["accept"]["diameter"], now["tone"]["gamma"]) == (diameter, 0.8)
    assert daemon.patch({"recipe": "smal"}) == (
        400,
        {"error": "recipe: there is none named smal; did you mean small?"},
    )
    reload(daemon, config, line(DEMO + RECIPES.replace("24, 26", "23, 26")))
    until(lambda: "inspect.accept.diameter is now [23.0, 26.0], and was [20.0, 30.0]" in daemon.log)


@pytest.mark.parametrize(
    ("wrong", "said"),
    [
        ("recipes.third.number = 7", "recipes.third.number: large has 7 already"),
        ("recipes.third.inspect.accept.area = [1, 2]", "recipes.third.number"),
        ("recipes.third = { number = 3, tone.gamma = 2 }", "recipes.third.tone"),
        ("recipes.third = { number = 3, inspect.count = [1, 1] }", "set only one of the two"),
        ('recipes.third = { number = 3, inspect.taught_file = "none.toml" }', "none.toml"),
    ],
)
def test_a_recipe_that_could_not_be_put_in_force_is_refused_at_the_start(config, line, wrong, said):
    assert said in streamer("check", *config(line(DEMO + RECIPES + wrong)), status=2).stderr


def test_each_reason_to_fail_a_part_has_a_code():
    assert set(REASONS) == {*Accept.model_fields, EDGE, "outline", "colour", "spots"}

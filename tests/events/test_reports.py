"""Verdicts on their way out of the real commands."""

import csv
import json
import os
import resource
import signal
import socket
import subprocess
from pathlib import Path

import cv2
import numpy as np
import pytest
import zmq
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from streamer.events.mqtt import MqttReport
from streamer.events.settings import Report
from streamer.net.zeromq import Curve
from streamer.stream.output_status import OutputStatus
from tests.support import belts, needs
from tests.support.belts import LINE, Part
from tests.support.cameras import MjpegCamera, free_port
from tests.support.daemon import (
    ANY_PORTS,
    reload,
    settings,
    streamer,
    until,
    with_slow_workers,
)
from tests.support.faulty import Relay

INSPECT = ("--preset", "inspection", *settings(inspect__line=LINE, inspect__accept__holes=[0, 0]))
CONVEYOR = ("-c", Path(__file__).parents[2] / "config/conveyor.toml")
SLOW_WORKERS = with_slow_workers(0.06)


@pytest.fixture(scope="module")
def belt(tmp_path_factory):
    random = np.random.default_rng(3)
    parts = belts.scattered_parts(random, 8)
    images = belts.frames(parts, belts.stopping(parts, 30, random), random)
    return belts.write_video(tmp_path_factory.mktemp("belt") / "belt.y4m", images, rate=50), parts


def events_in(path, kinds=("part", "gap")):
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return [event for event in map(json.loads, lines) if event["event"] in kinds]


def test_a_report_is_the_same_for_any_workers_and_either_transport(belt, tmp_path, config):
    video, parts = belt
    reports = []
    for workers, transport in ((1, "shm"), (3, "shm"), (2, "zmq")):
        given = "--workers", workers, *config(f'transport = "{transport}"'), *INSPECT, "--overwrite"
        done = streamer("process", video, "-o", tmp_path / "o.y4m", "--report", tmp_path / "r.jsonl", *given)
        reports.append((tmp_path / "r.jsonl").read_text())
    assert reports[0] == reports[1] == reports[2]
    belts.assert_all_measured(events_in(tmp_path / "r.jsonl"), parts)
    failed = sum(bool(part.hole) for part in parts)
    assert f"parts passed: {len(parts) - failed}, failed: {failed}; gaps: 0" in done.stderr


def test_text_stays_text_in_a_spreadsheet(tmp_path, random):
    names = ['=HYPERLINK("x"),1.png', "-2+3.png", "@a.png", "plain é.png", "two\nlines.png"]
    (tmp_path / "in").mkdir()
    for name in names:
        cv2.imwrite(tmp_path / "in" / name, next(belts.frames([Part(0, 200, 12, 90, -30)], [0], random)))
    report = tmp_path / "r.CSV"
    streamer("process", tmp_path / "in", "-o", tmp_path / "out", "--preset", "inspection", "--report", report)
    with report.open(newline="", encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file, strict=True) if row["event"] == "part"]
    assert {row["file"] for row in rows} == {*(f"'{name}" for name in names[:3]), *names[3:]}
    assert [float(row["angle"]) for row in rows] == pytest.approx([-30] * 5, abs=0.5)


def test_a_queue_rides_out_slow_workers_and_without_one_each_lost_frame_is_in_a_gap(belt, tmp_path):
    video, parts = belt
    for queue in (500, 1):
        given = (
            *INSPECT,
            "--workers",
            2,
            "--report",
            tmp_path / f"{queue}.jsonl",
            *settings(capture__queue=queue),
        )
        streamer("run", video, *ANY_PORTS, *given, command=SLOW_WORKERS)
    belts.assert_all_measured(events_in(tmp_path / "500.jsonl"), parts)
    every, seen = (
        {event["index"] for event in events_in(tmp_path / f"{n}.jsonl", "frame")} for n in (500, 1)
    )
    gaps = [event for event in events_in(tmp_path / "1.jsonl") if event.get("reason") == "frames_dropped"]
    assert gaps
    assert {gap["index"] + offset for gap in gaps for offset in range(gap["frames"])} == every - seen


def test_failed_parts_are_pictured_within_the_limit_and_other_files_are_left(belt, tmp_path):
    folder = tmp_path / "failures/main"
    folder.mkdir(parents=True)
    (folder / "part-mine.jpg").write_bytes(bytes(100_000))
    given = settings(report__failures_dir=folder.parent, report__failures_megabytes=0.06, capture__queue=500)
    streamer("run", belt[0], *ANY_PORTS, *INSPECT, *given, "--report", tmp_path / "r.jsonl")
    failed = [event for event in events_in(tmp_path / "r.jsonl") if event["verdict"] == "fail"]
    kept = [event for event in failed if (folder / event["picture"]).exists()]
    assert 0 < len(kept) < len(failed)
    assert kept == failed[-len(kept) :]
    assert 100_000 < sum(path.stat().st_size for path in folder.iterdir()) <= 160_000
    for event in kept:
        assert json.loads((folder / event["picture"]).with_suffix(".json").read_text()) == event
        blue, green, red = cv2.split(cv2.imread(folder / event["picture"]).astype(np.int16))
        outline, hole = (
            cv2.minEnclosingCircle(np.argwhere(each).astype(np.float32))[1]
            for each in (blue - red > 90, red - green > 90)
        )
        assert hole / outline == pytest.approx(event["hole_diameter"] / event["diameter"], rel=0.1)


@pytest.mark.parametrize("role", ["capture", "sink"])
def test_a_restart_is_a_gap(run, tmp_path, role):
    daemon = run(*CONVEYOR, "--report", tmp_path / "r.jsonl").await_frames(name="belt")
    os.kill(daemon.pids(role)[0], signal.SIGKILL)
    assert until(lambda: events_in(tmp_path / "r.jsonl", "gap"))[0]["reason"] == "restart"
    assert daemon.metric("streamer_gaps_total", reason="restart") == 1


def test_a_camera_that_is_away_is_one_gap(run, tmp_path):
    daemon = run(f"rtsp://127.0.0.1:{free_port()}/a", *INSPECT, "--report", tmp_path / "r.jsonl")
    daemon.await_state("no signal")
    assert [event["reason"] for event in until(lambda: events_in(tmp_path / "r.jsonl"))] == ["no_signal"]


def test_a_file_that_is_no_report_is_left_alone_and_events_wait_until_it_is_moved(run, tmp_path):
    (report := tmp_path / "r.jsonl").write_text("my notes")
    daemon = run(*CONVEYOR, "--report", report)
    assert "not a report" in until(lambda: daemon.stream("belt")["outputs"][str(report)]["error"])
    assert report.rename(tmp_path / "notes").read_text() == "my notes"
    assert until(lambda: events_in(report, "frame"))[0]["index"] == 0


def test_zeromq_holds_events_for_a_late_subscriber_and_owns_up_to_an_overflow(run, tmp_path, closing):
    address = f"ipc://{tmp_path}/z"
    daemon = run(*CONVEYOR, "--report", f"zmq+{address}", *settings(report__queue=2))
    until(lambda: daemon.metric("streamer_parts_total") > 3)
    subscriber = closing(zmq.Context.instance().socket(zmq.SUB))
    subscriber.rcvtimeo = 20000
    subscriber.subscribe(b"")
    subscriber.connect(address)
    first, second, gap, after = (subscriber.recv_json() for _ in range(4))
    assert (first["sequence"], second["sequence"], first["stream"]) == (1, 2, "belt")
    assert (gap["reason"], gap["first_sequence"]) == ("events_dropped", 3)
    assert after["sequence"] == 3 + gap["events"]
    assert daemon.metric("streamer_gaps_total", reason="events_dropped") == 1


class Mosquitto:
    def __init__(self, folder, *more):
        self._program = needs.program("mosquitto")
        self.port, self._config = free_port(), folder / "mosquitto.conf"
        subprocess.run(["mosquitto_passwd", "-c", "-b", folder / "logins", "line", "s3cret@"], check=True)
        lines = (
            f"listener {self.port} 127.0.0.1",
            f"password_file {folder}/logins",
            "user root",
            "persistence true",
            *more,
        )
        self._config.write_text("\n".join([*lines, f"persistence_location {folder}/", ""]))
        self.start()

    def reload(self):
        self._process.send_signal(signal.SIGHUP)

    def start(self):
        self._process = subprocess.Popen(
            [self._program, "-c", self._config], stderr=subprocess.PIPE, text=True
        )
        assert any("running" in line for line in self._process.stderr)

    def close(self):
        self._process.terminate()
        self._process.communicate()


@pytest.fixture
def broker(tmp_path, closing):
    """A real one, and all that a subscriber with a lasting session hears from it."""
    mosquitto, heard = closing(Mosquitto(tmp_path)), []
    client = Client(CallbackAPIVersion.VERSION2, "plc", clean_session=False)
    client.username_pw_set("line", "s3cret@")
    client.on_subscribe = lambda *_: heard.append(("subscribed", b""))
    client.on_message = lambda client, data, message: heard.append((message.topic, message.payload))
    client.connect("127.0.0.1", mosquitto.port)
    client.subscribe([("plant/#", 1), ("homeassistant/#", 1)])
    client.loop_start()
    until(lambda: heard)
    yield mosquitto, heard
    client.disconnect()
    client.loop_stop()


def test_mosquitto_gets_every_event_across_its_restart_and_then_our_last_will(run, broker, tmp_path):
    mosquitto, heard = broker
    target = f"mqtt://line:s3cret@@127.0.0.1:{mosquitto.port}/plant"
    daemon = run(*CONVEYOR, "--report", target, "--report", tmp_path / "r.jsonl")

    def received():
        events = [
            json.loads(payload) for topic, payload in heard if topic in ("plant/belt/part", "plant/belt/gap")
        ]
        return list({event["sequence"]: event for event in events}.values())

    until(received)
    mosquitto.close()
    before = len(events_in(tmp_path / "r.jsonl"))
    until(lambda: len(events_in(tmp_path / "r.jsonl")) > before + 2)
    assert any(output["error"] for output in daemon.stream("belt")["outputs"].values())
    mosquitto.start()
    count = len(written := events_in(tmp_path / "r.jsonl"))
    until(lambda: len(received()) > count)
    assert received()[:count] == written

    def statuses():
        return [payload for topic, payload in heard if topic == "plant/belt/status"]

    assert statuses()[-1] == b"online"
    assert "s3cret" not in daemon.log + daemon.get("/metrics").decode() + daemon.get("/api/status").decode()
    os.killpg(daemon.process.pid, signal.SIGKILL)
    until(lambda: statuses()[-1] == b"offline")


def test_the_late_last_will_of_a_daemon_that_was_replaced_is_answered(run, broker):
    mosquitto, heard = broker
    target = f"mqtt://line:s3cret@@127.0.0.1:{mosquitto.port}/plant"

    def statuses():
        return [payload for topic, payload in heard if topic == "plant/main/status"]

    old, _ = (run("--report", target) for _ in range(2))
    until(lambda: len(statuses()) == 2)
    os.killpg(old.process.pid, signal.SIGKILL)
    until(lambda: statuses() == [b"online", b"online", b"offline", b"online"])


def test_the_broker_is_reached_with_more_than_1024_descriptors_open(broker, closing):
    mosquitto, heard = broker
    resource.setrlimit(resource.RLIMIT_NOFILE, [resource.getrlimit(resource.RLIMIT_NOFILE)[1]] * 2)
    for _ in range(1024):
        closing(socket.socket())
    target = f"mqtt://line:s3cret@@127.0.0.1:{mosquitto.port}/plant"
    report = MqttReport(OutputStatus("belt", "mqtt"), target, Report(), Curve())
    assert report.deliver([{"event": "part"}]) == 1
    report.disconnect()
    until(lambda: "plant/belt/part" in dict(heard))


def test_a_refused_login_to_the_broker_is_named(run, broker):
    daemon = run(*CONVEYOR, "--report", f"mqtt://line:wrong@127.0.0.1:{broker[0].port}")
    until(lambda: "the broker refused us: not authorized" in daemon.log)


def test_the_overlay_shows_the_line_and_both_verdicts(run):
    daemon = run(*CONVEYOR).await_frames(name="belt")

    def shows_both():
        blue, green, red = np.moveaxis(daemon.snapshot("overlay", "belt").astype(int), 2, 0)
        assert np.median(red[:, 320] - blue[:, 320]) > 80
        assert not (red - green > 100)[:, :270].any()
        return ((red - green > 100).sum() > 300) & ((green - red > 100).sum() > 300)

    until(shows_both)


def test_a_reference_file_evens_the_light_and_a_bad_one_is_refused(tmp_path):
    shadow = np.full((120, 160), 100, np.uint8)
    shadow[:, 80:] = 40
    cv2.imwrite(empty := tmp_path / "empty.png", shadow)
    given = "process", empty, "-o", tmp_path / "o.png", "--preset", "none"
    assert (
        "flat_field_file: cannot open" in streamer(*given, "--set", "flat_field_file=no.png", status=2).stderr
    )
    streamer(*given, "--set", f"flat_field_file={empty}")
    assert cv2.imread(tmp_path / "o.png", 0)[60, [10, 150]].tolist() == [70, 70]


def test_a_reload_keeps_the_events_that_wait(run, config, tmp_path, closing):
    address = f"ipc://{tmp_path}/z"
    text = f"{CONVEYOR[1].read_text()}\n[defaults.report]\ntargets = ['zmq+{address}']\n"
    daemon = run(*config(text))
    until(lambda: daemon.metric("streamer_parts_total") > 1)
    reload(daemon, config, text.replace("']", "', 'r.jsonl']") + "queue = 20000")
    until((tmp_path / "r.jsonl").exists)
    subscriber = closing(zmq.Context.instance().socket(zmq.SUB))
    subscriber.rcvtimeo = 20000
    subscriber.subscribe(b"")
    subscriber.connect(address)
    assert [subscriber.recv_json()["sequence"] for _ in range(3)] == [1, 2, 3]


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_a_run_that_follows_another_begins_with_a_gap(run, tmp_path, number):
    """After a crash that holds even if the file was moved away meanwhile."""
    report = tmp_path / "r.jsonl"
    first = run(*CONVEYOR, "--report", report)
    earlier = until(lambda: events_in(report))[0]
    os.killpg(first.process.pid, number)
    first.process.wait()
    if number == signal.SIGKILL:
        report.unlink()
    run(*CONVEYOR, "--report", report)
    later = until(lambda: [event for event in events_in(report) if event["run"] != earlier["run"]])[0]
    assert (earlier["event"], later.get("reason")) == ("part", "restart")


def test_an_event_that_the_broker_denies_is_kept(run, closing, tmp_path):
    (rules := tmp_path / "rules").write_text("user line\ntopic read #\n")
    mosquitto = closing(Mosquitto(tmp_path, f"acl_file {rules}"))
    daemon = run(*CONVEYOR, "--report", f"mqtt://line:s3cret@@127.0.0.1:{mosquitto.port}")

    def output():
        return list(daemon.stream("belt")["outputs"].values())[-1]

    assert "denies publishing to streamer/belt/part" in until(lambda: output()["error"])
    assert output()["frames"] == 0
    judged = daemon.metric("streamer_parts_total")
    rules.write_text("user line\ntopic readwrite #\n")
    mosquitto.reload()
    until(lambda: output()["frames"] >= judged and not output()["error"])


class OlderBroker(Relay):
    def pass_on(self, data, server, client):
        client.sendall(b"\x20\2\0\1") if b"\0\4MQTT\5" in data else server.sendall(data)


def test_a_broker_without_mqtt_5_still_gets_the_events(run, closing, broker):
    run(
        *CONVEYOR,
        "--report",
        f"mqtt://line:s3cret@@127.0.0.1:{closing(OlderBroker(broker[0].port)).port}/plant",
    )
    until(lambda: "plant/belt/part" in dict(broker[1]))


def test_any_stream_keeps_its_state_and_faults_at_the_broker(run, closing, broker, photo):
    mosquitto, heard = broker
    camera = closing(MjpegCamera(np.zeros_like(photo)))
    target = f"mqtt://line:s3cret@@127.0.0.1:{mosquitto.port}/plant"
    daemon = run(camera.url, "--report", target, *settings(report__home_assistant="true"))
    until(lambda: dict(heard).get("plant/main/fault/blinded") == b"ON")
    assert "main: the camera seems blinded" in daemon.log
    entities = [json.loads(body) for topic, body in heard if topic.startswith("homeassistant/")]
    shown = {each["name"]: dict(heard)[each["state_topic"]] for each in entities}
    assert [shown[name] for name in ("State", "Blinded", "Defocused", "Moved")] == [
        b"live",
        b"ON",
        b"OFF",
        b"OFF",
    ]
    assert {dict(heard)[each["availability_topic"]] for each in entities} == {b"online"}
    assert dict(heard)["plant/main/state"] == b"live"
    camera.close()
    until(lambda: dict(heard)["plant/main/state"] == b"no signal")
    late = [
        needs.program("mosquitto_sub", "mosquitto-clients"),
        "-p",
        str(mosquitto.port),
        "-h",
        "127.0.0.1",
        "-u",
        "line",
        "-P",
        "s3cret@",
        "-C",
        "1",
    ]
    assert subprocess.check_output([*late, "-t", "plant/main/state"], timeout=20) == b"no signal\n"

"""The registers that a PLC reads, through mbpoll, which is a client that we did not write."""

import os
import signal

import pytest

from tests.support import belts
from tests.support.belts import LINE, Part
from tests.support.cameras import free_port
from tests.support.daemon import reload, streamer, until
from tests.support.plc import FAILED, GAPS, HEARTBEAT, JUDGED, READY, VERDICT, Plc

READ_ONE = bytes.fromhex("0007 0000 0006 01 04 0001 0001")


@pytest.fixture
def plc():
    return Plc()


@pytest.fixture
def start(run, config, plc):
    """Runs a config whose streams all inspect."""
    head = f'modbus.listen = "127.0.0.1:{plc.port}"\ndefaults.preset = "inspection"\n'
    return lambda text: run(*config(head + text))


def stream(name="main", source="demo:conveyor", more=f"inspect.line = {LINE}"):
    return f'[streams.{name}]\nsource = "{source}"\ncapture.fps = 10\n{more}\n'


def test_the_registers_follow_the_verdicts_and_each_stream_is_a_unit(start, plc):
    ranges = f"inspect.line = {LINE}\ninspect.accept.area = [0, 1]"
    shots = "inspect.count = [99, 99]\nmodbus.unit = 7"
    daemon = start(stream() + stream("strict", more=ranges) + stream("shots", more=shots))
    passing = plc.awaiting(lambda registers: registers[JUDGED])
    assert (passing[FAILED], passing[VERDICT]) == (0, 1)
    plc.awaiting(lambda registers: registers[READY] and registers[HEARTBEAT] > passing[HEARTBEAT])
    failing = plc.awaiting(lambda registers: registers[JUDGED], unit=2)
    assert (failing[FAILED], failing[VERDICT]) == (failing[JUDGED], 2)
    assert daemon.stream("strict")["inspection"]["parts"]["fail"] >= failing[FAILED]
    counting = plc.awaiting(lambda registers: registers[18], unit=7)
    assert (counting[17], counting[VERDICT]) == (counting[16], 2)
    assert (plc.read(unit=0), plc.read(unit=255)) == (None, None)  # which of them is meant cannot be told


def assert_blind(plc):
    """`ready` falls, and the heartbeat stands."""
    blind = plc.awaiting(lambda registers: not registers[READY])
    assert {(each[READY], each[HEARTBEAT]) for each in (plc.read() for _ in range(10))} == {
        (0, blind[HEARTBEAT])
    }
    return blind


def test_it_fails_safe_when_frames_stop_coming(start, plc):
    daemon = start(stream())
    plc.awaiting(lambda registers: registers[READY])
    [capture] = daemon.pids("capture")
    os.kill(capture, signal.SIGSTOP)
    until(
        lambda: (
            (status := daemon.stream())["published"] + sum(status["dropped"].values()) >= status["captured"]
        )
    )
    assert_blind(plc)
    os.kill(capture, signal.SIGCONT)
    plc.awaiting(lambda registers: registers[READY])


def test_it_fails_safe_when_frames_come_but_the_lamp_is_out(start, plc, tmp_path, random):
    lit = list(belts.frames([Part(0, 240, 30)], range(-60, 60, 6), random))
    clip = belts.write_video(tmp_path / "lamp.y4m", [*lit, *(lit[n % 20] // 50 for n in range(250))])
    daemon = start(stream(source=clip))
    plc.awaiting(lambda registers: registers[GAPS])
    blind = assert_blind(plc)
    assert 0 < blind[HEARTBEAT] <= len(lit)
    daemon.await_frames(3)
    assert plc.read()[GAPS] > blind[GAPS]


def test_it_is_not_ready_with_no_camera_or_no_inspection(start, plc):
    daemon = start(
        stream(source=f"rtsp://127.0.0.1:{free_port()}/") + stream("plain", more='preset = "none"')
    )
    daemon.await_frames(name="plain")
    assert [plc.read(unit)[:2] for unit in (1, 2)] == [[0, 0]] * 2


def test_a_bad_request_gets_an_exception_and_the_server_goes_on(start, plc, closing):
    start(stream())
    plc.awaiting(lambda registers: registers[READY])
    assert "Illegal function" in plc.ask("-t", 4, "-r", 0, values=["5"])
    assert "Illegal function" in plc.ask("-t", 0, "-r", 0)
    assert "Illegal data address" in plc.ask("-t", 3, "-r", 95, "-c", 2)
    assert "Target device failed to respond" in plc.ask("-t", 3, "-r", 0, unit=9)
    client = closing(plc.connect())
    for request in (
        "0007 0000 0006 01 04 0000 0000",
        "0007 0000 0006 01 04 0000 007e",
        "0007 0000 0003 01 04 00",
    ):
        client.sendall(bytes.fromhex(request))
        assert client.recv(99) == bytes.fromhex("0007 0000 0003 01 84 03")
    client.sendall(b"GET / HTTP/1.1\r\n\r\n")
    assert client.recv(99) == b""
    assert plc.read()


def test_connections_are_limited_and_those_that_ask_keep_their_place(start, plc, closing):
    start("modbus.max_clients = 2\n" + stream())

    def is_served(client):
        try:
            client.sendall(READ_ONE)
            return len(client.recv(99)) == 11
        except ConnectionError:
            return False

    first, silent = closing(plc.connect()), closing(plc.connect())
    assert is_served(first)
    assert is_served(closing(plc.connect()))
    assert not is_served(silent)
    assert is_served(first)
    assert not is_served(closing(plc.connect()))


def test_two_streams_cannot_have_one_unit(config):
    text = 'modbus.listen = "127.0.0.1:0"\n' + stream(more="") + stream("other", more="modbus.unit = 1")
    assert "modbus.unit" in streamer("check", *config(text), status=2).stderr


def test_a_unit_never_passes_to_another_stream_unless_the_config_says_so(run, config, plc):
    head = f'modbus.listen = "127.0.0.1:{plc.port}"\ndefaults.preset = "inspection"\n'
    daemon = run(*config(head + stream("first") + stream("second")))
    plc.awaiting(lambda registers: registers[READY], unit=1)
    reload(daemon, config, head + stream("second"))
    until(lambda: plc.read(unit=1) is None)
    plc.awaiting(lambda registers: registers[READY], unit=2)
    daemon.close()
    daemon = run(*config(head + stream("new") + stream("second")))
    plc.awaiting(lambda registers: registers[READY], unit=2)
    assert (plc.read(unit=1), "3 for new, 2 for second" in daemon.log) == (None, True)
    reload(daemon, config, head + stream("new", more="modbus.unit = 1") + stream("second"))
    plc.awaiting(lambda registers: registers[READY], unit=1)

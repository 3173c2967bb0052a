"""What systemd sees: notifications, reloads and logs. `tools/vm/run` tries them under the real thing."""

import contextlib
import json
import os
import re
import socket
import subprocess
import threading
from pathlib import Path

import pytest

from tests.support import needs
from tests.support.cameras import free_port
from tests.support.daemon import reload, settings, streamer, until, with_fault
from tests.support.media import generate
from tests.support.players import BareClient

UNITS = Path(__file__).parents[2] / "systemd"
SMALL = settings(capture__width=320, capture__height=180)


class Systemd:
    def __init__(self, address):
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.bind(address.replace("@", "\0"))
        self._socket.settimeout(0.1)
        self.environment = {**os.environ, "NOTIFY_SOCKET": address, "WATCHDOG_USEC": "1000000"}
        self.heard = []
        self._open = True
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self):
        with self._socket:
            while self._open:
                with contextlib.suppress(TimeoutError):
                    self.heard += self._socket.recv(4096).decode().splitlines()

    def close(self):
        self._open = False


@pytest.mark.parametrize("abstract", [False, True])
def test_it_reports_progress_readiness_status_and_stopping(run, closing, config, tmp_path_factory, abstract):
    systemd = closing(
        Systemd(f"@streamer-test-{os.getpid()}" if abstract else f"{tmp_path_factory.mktemp('n')}/s")
    )
    streams = f'streams = {{ main.source = "demo", gate.source = "rtsp://127.0.0.1:{free_port()}/" }}'
    daemon = run(*SMALL, *config(streams), env=systemd.environment)
    until(lambda: "STATUS=1 of 2 streams live; no signal from gate" in systemd.heard)
    last_kernel = max(
        i for i, line in enumerate(systemd.heard) if re.fullmatch(r"STATUS=.* (\d+) of \1", line)
    )
    assert last_kernel < systemd.heard.index("READY=1")
    pings = systemd.heard.count("WATCHDOG=1")
    until(lambda: systemd.heard.count("WATCHDOG=1") > pings + 2)
    daemon.close()
    until(lambda: "STOPPING=1" in systemd.heard)


def test_the_watchdog_is_not_pinged_while_frames_get_nowhere(run, closing):
    systemd = closing(Systemd(f"@streamer-stalled-{os.getpid()}"))
    fault = """
        from streamer.pipeline import capture, worker
        capture._STALLED_SECONDS = 1
        worker.Worker._handle = lambda *arguments: None
    """
    daemon = run(*SMALL, env=systemd.environment, command=with_fault(fault))
    until(lambda: daemon.open("/healthz").status == 503)
    daemon.snapshot()  # it waits some seconds for a first frame
    pings = systemd.heard.count("WATCHDOG=1")
    daemon.snapshot()
    assert systemd.heard.count("WATCHDOG=1") == pings
    assert daemon.open("/readyz").status == 503


def test_a_reload_adds_removes_and_retunes_without_touching_the_rest(run, closing, config, tmp_path):
    head = 'defaults = { source = "demo", preset = "none" }\n'
    daemon = run(
        *SMALL, *config(head + "streams = { main = {}, tuned = {}, gone = {}, moved = {} }")
    ).await_frames()
    daemon.patch({"tone": {"gamma": 0.9}})
    viewer, doomed = (closing(BareClient(f"{daemon.rtsp}/{name}")).play() for name in ("main", "gone"))
    before = {name: daemon.pids("capture", name) for name in ("main", "tuned", "moved")}
    reload(
        daemon,
        config,
        head
        + """workers = 3
        [streams]
        main = {}
        tuned = { tone.brightness = 90, outputs = ["tuned.mkv"] }
        moved = { capture.fps = 9 }
        new = {}""",
    )
    until(lambda: list(daemon.status()["streams"]) == ["main", "tuned", "moved", "new"])
    for name in daemon.status()["streams"]:
        daemon.await_frames(name=name)
    assert [daemon.pids("capture", name) == pids for name, pids in before.items()] == [True, True, False]
    assert daemon.snapshot(name="tuned").mean() > 220
    until((tmp_path / "tuned.mkv").exists)
    assert (daemon.settings()["tone"]["gamma"], len(daemon.pids("worker"))) == (0.9, 3)
    assert viewer.ask("GET_PARAMETER")[0] == 200
    doomed.await_end()
    assert b'"gone"' not in daemon.get("/metrics")
    assert daemon.metric("streamer_process_restarts_total") == daemon.stream()["dropped"]["restart"] == 0


def test_a_bad_reload_changes_nothing_and_says_why_and_a_new_login_holds_at_once(run, closing, config):
    good = 'streams.main.source = "demo"\n'
    daemon = run(*SMALL, *config(good)).await_frames()
    processes = daemon.status()["processes"]
    for text, why in [
        (good + "streams.main.tone.gama = 2", "did you mean gamma"),
        ("[", "line 1"),
        (good + 'streams.more.source = "gone.mp4"', "no such file"),
        (good + f'streams.more.source = "{"x" * 300}.mp4"', "name too long"),
        (good + "rtsp.enabled = false", "rtsp.enabled: changing it needs a restart"),
    ]:
        assert re.search(f"stays in force: .*{why}", reload(daemon, config, text))
        assert daemon.await_frames().status()["processes"] == processes
    viewer, player = closing(daemon.open("/stream")), closing(BareClient(f"{daemon.rtsp}/main")).play()
    reload(daemon, config, good + 'auth = { username = "a", password = "b" }')
    until(lambda: daemon.open("/snapshot").status == 401)
    assert viewer.read().endswith(b"--frame\r\n")
    with contextlib.suppress(ConnectionResetError):
        player.await_end()


def test_a_reload_can_bring_an_ended_file_back_as_the_only_stream(run, config, tmp_path):
    generate(tmp_path / "short.mp4", seconds=0.2)
    daemon = run(*SMALL, *config('streams = { main.source = "short.mp4", other.source = "demo" }'))
    daemon.await_state("ended")
    reload(daemon, config, 'streams.main = { source = "short.mp4", loop = true }')
    assert daemon.await_frames(20).process.poll() is None


def test_json_logs_and_credentials(run, config, tmp_path):
    (credentials := tmp_path / "credentials").mkdir()
    (credentials / "secrets_door").write_text("hunter2\n")
    text = 'log_format = "json"\nauth = { username = "a", password_file = "secrets/door" }'
    daemon = run(
        f"rtsp://127.0.0.1:{free_port()}/",
        *config(text),
        env={**os.environ, "CREDENTIALS_DIRECTORY": str(credentials)},
    )
    assert daemon.open("/api/status", headers={"Authorization": "Basic YTpodW50ZXIy"}).status == 200
    until(lambda: "refused" in daemon.log)
    assert {json.loads(line)["level"] for line in daemon.log.splitlines()} == {"info", "warning"}


@pytest.mark.parametrize("unit", ["streamer.service", "streamer@.service"])
def test_the_units_are_locked_down(unit):
    command = [needs.program("systemd-analyze", "systemd"), "security", "--offline=true", UNITS / unit]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert float(re.search(r"exposure level for \S+: ([\d.]+)", done.stdout)[1]) <= 2.0
    assert "Unknown" not in done.stderr


def test_the_template_differs_from_the_unit_only_by_its_instance():
    template = (UNITS / "streamer@.service").read_text()
    plain = template.replace(" (%i)", "").replace("-%i", "").replace("%i.toml", "streamer.toml")
    assert plain == (UNITS / "streamer.service").read_text()


def test_a_reload_of_an_emptied_file_is_refused(run, config):
    daemon = run(
        *SMALL, *config('auth = { username = "a", password = "secret" }\nstreams.gate.source = "demo"')
    )
    for text in ("", "# cut short\n[streams]"):
        assert "names no stream" in reload(daemon, config, text)
    assert daemon.open("/api/status").status == 401


def test_tuning_that_has_lapsed_stays_lapsed(run, config):
    text = 'streams.main = {{ source = "demo", tone.gamma = {} }}'
    daemon = run(*SMALL, *config(text.format(1.2)))
    daemon.patch({"tone": {"gamma": 0.5, "brightness": 7}})
    assert daemon.open("/api/streams/main/tuning", b"", "POST").status == 200
    for gamma in (1.5, 1.2):
        reload(daemon, config, text.format(gamma))
        until(lambda: daemon.settings()["tone"]["gamma"] == gamma)  # noqa: B023
    daemon.close()
    tone = run(*SMALL, *config(text.format(1.2))).settings()["tone"]
    assert (tone["gamma"], tone["brightness"]) == (1.2, 7)


def test_a_credential_passes_the_check_outside_the_service_and_reloads_inside_it(run, config, tmp_path):
    text = (
        'auth = { username = "a", password_file = "$CREDENTIALS_DIRECTORY/a" }\nstreams.main.source = "demo"'
    )
    streamer("check", *config(text))
    streamer("check", *config(text), env={**os.environ, "CREDENTIALS_DIRECTORY": "/run/not/for/this/command"})
    (tmp_path / "a").write_text("secret")
    daemon = run(*SMALL, *config(text), env={**os.environ, "CREDENTIALS_DIRECTORY": str(tmp_path)})
    assert "was reloaded" in reload(daemon, config, text)


def test_check_refuses_a_camera_whose_extra_is_missing(config):
    without = with_fault("import streamer.sources.genicam as kind; kind.find_spec = lambda name: None")
    refusal = streamer("check", *config('streams.a.source = "genicam:1"'), status=2, command=without).stderr
    assert "systemd/install genicam" in refusal


def helper(name, *arguments):
    return subprocess.run([UNITS / name, *arguments], capture_output=True, text=True)


def test_the_installer_keeps_the_extras_of_the_running_release(tmp_path):
    assert helper("extras", tmp_path).stdout == ""
    (tmp_path / "lib/python3.11/site-packages/pypylon").mkdir(parents=True)
    assert helper("extras", tmp_path).stdout == "[genicam]\n"
    assert helper("extras", tmp_path, "cluster", "genicam").stdout == "[cluster,genicam]\n"
    assert "no extra named genycam" in helper("extras", tmp_path, "genycam").stderr


def test_an_older_systemd_is_given_each_secret_under_the_name_that_a_newer_one_would_use(tmp_path):
    (tmp_path / "gate").touch()
    lines = helper("credentials", tmp_path).stdout.splitlines()
    assert lines == ["[Service]", "LoadCredential=", f"LoadCredential=secrets_gate:{tmp_path}/gate"]
    (tmp_path / "a\nExecStart=x").touch()
    assert helper("credentials", tmp_path).returncode == 1

"""Reaching the daemon with no file to edit, and commands that are nearly right."""

import os
import re
import signal
import subprocess
from pathlib import Path

import pytest

from tests.support.daemon import COLD_COMMAND, basic, streamer, until, with_fault
from tests.support.nodes import add_network_card


@pytest.mark.own_network
def test_network_makes_a_login_shows_it_once_and_prints_an_address_that_works(run, tmp_path):
    add_network_card()

    def start():
        with (tmp_path / "printed").open("w") as printed:
            daemon = run("--network", listen=(), command=COLD_COMMAND, stdout=printed)
        return daemon, (tmp_path / "printed").read_text()

    def answer(daemon, password, user="admin", method="DELETE"):
        login = basic(f"{user}:{password}")
        return daemon.open("/api/streams/main/settings", method=method, headers=login).status

    daemon, printed = start()
    password = re.search(r"password: (\w{16})\n", printed)[1]
    assert (daemon.url, daemon.rtsp) == ("http://10.9.0.1:8080", "rtsp://10.9.0.1:8554")
    assert (answer(daemon, ""), answer(daemon, password), password in daemon.log) == (401, 200, False)
    viewers = re.search(r"viewer\npassword: (\w{16})\n", streamer("password", "--show").stdout)[1]
    assert [answer(daemon, viewers, "viewer", method) for method in ("GET", "DELETE")] == [200, 403]
    assert viewers not in printed + daemon.log
    daemon.close()
    daemon, printed = start()
    assert (printed, answer(daemon, password)) == ("", 200)
    another = re.search(r"password: (\w+)", streamer("password", stdin=subprocess.DEVNULL).stdout)[1]
    daemon.process.send_signal(signal.SIGHUP)
    until(lambda: "reloaded" in daemon.log)
    until(lambda: answer(daemon, password) == 401)
    assert answer(daemon, another) == 200
    assert answer(daemon, viewers, "viewer", "GET") == 200
    stored = Path(os.environ["XDG_STATE_HOME"]).glob("*/*.state")
    assert {path.stem: path.stat().st_mode & 0o777 for path in stored} == dict.fromkeys(
        ("login", "viewer", "identity"), 0o600
    )


@pytest.mark.own_network
@pytest.mark.parametrize("logged", ["STREAMER_IN_CONTAINER", "JOURNAL_STREAM"])
def test_no_log_holds_the_first_password_and_one_command_shows_it(run, tmp_path, logged):
    add_network_card()
    assert "there is no login" in streamer("password", "--show", status=2).stderr
    with (tmp_path / "printed").open("w") as printed:
        environment = {**os.environ, logged: "1"}
        daemon = run("--network", listen=(), command=COLD_COMMAND, stdout=printed, env=environment)
    password = re.search(r"password: (\w{16})\n", streamer("password", "--show").stdout)[1]
    log = (tmp_path / "printed").read_text() + daemon.log
    assert password not in log
    assert "streamer password --show" in log
    assert daemon.open("/api/status", headers=basic(f"admin:{password}")).status == 200


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ("demo", "streamer run demo"),
        (
            "rtsp://admin:hunter2@camera/a --preset night",
            "streamer run 'rtsp://admin:***@camera/a' --preset night",
        ),
        ("site.toml", "streamer run -c site.toml"),
        ("run site.toml", "streamer run -c site.toml"),
        ("run 192.168.1.64", "onvif://192.168.1.64, or rtsp://192.168.1.64/PATH"),
        ("probe camera.example:554/live", "rtsp://camera.example:554/live"),
        ("run --listen 0.0.0.0:0", "add --network"),
    ],
)
def test_what_was_meant_is_suggested(arguments, advice):
    assert advice in streamer(*arguments.split(), status=2).stderr


def test_a_daemons_key_under_a_stream_is_sent_to_the_top(config):
    refusal = streamer(
        "check", *config('[streams.a]\nsource = "demo"\nhttp.listen = "[::1]:1"'), status=2
    ).stderr
    assert "move the line `http.listen = …` to the top" in refusal


@pytest.mark.slow
def test_with_no_kernel_compiled_the_picture_comes_first_and_no_stream_process_compiles(run, tmp_path):
    noting = with_fault(f"""
        import pathlib
        from streamer.kernels.cache import KernelCache
        save = KernelCache.save_overload
        def noted(cache, *given):
            role = pathlib.Path("/proc/self/cmdline").read_text().replace("\\0", " ").split()[1]
            print(role, file=open("{tmp_path}/compiled", "a"))
            save(cache, *given)
        KernelCache.save_overload = noted
    """)
    environment = {**os.environ, "STREAMER_CACHE_DIR": str(tmp_path / "cache")}
    daemon = run("--preset", "night", command=[*noting], env=environment).await_frames(seconds=200).watch()
    assert daemon.stream()["measurements"]["gain"] > 1
    assert "all kernels are compiled" not in daemon.log
    assert daemon.open("/console/streams/main/presets/thermal").status == 200
    daemon.patch({"segment": {"method": "gmm"}, "contrast": {"method": "clahe"}})
    until(lambda: "foreground" in daemon.stream()["measurements"], 200)
    assert set((tmp_path / "compiled").read_text().split()) == {"compiler"}

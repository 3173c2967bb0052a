import re
import socket
import tomllib

import pytest

from streamer.config.load import CommandLine, load_config
from tests.support.daemon import streamer
from tests.support.media import generate


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("run gone.mp4", "cannot open gone.mp4: no such file"),
        ("run notes.txt", "cannot open notes.txt: it has no video"),
        ("run notes.mp4", "cannot open notes.mp4: it is not a video"),
        ("run notes.png", "cannot open notes.png: it is not an image"),
        ("run -c gone.toml", "cannot read gone.toml"),
        ("run --set contrast.clip_limt=2", "contrast.clip_limt: unknown key; did you mean clip_limit?"),
        ("run --set tone.brightness=500", "tone.brightness: 500 is not allowed"),
        ("run --set gamma", "must be KEY=VALUE"),
        ("run --workers many", "--workers"),
        ("rnu", "Did you mean 'run'?"),
        ("process gone.mp4 -o o.mp4", "cannot open gone.mp4: no such file"),
        ("process demo -o o.mp4", "demo has no end"),
        ("process notes.mp4", "--output"),
        ("process notes.mp4 -o o.doc", "the ending picks the format"),
        ("process notes.mp4 -o gone/o.mp4", "there is no folder gone"),
        ("process notes.mp4 -o o.mp4 --mask m.mkv", "--mask and --overlay need a segmentation"),
    ],
)
def test_a_mistake_gets_one_clear_line_and_status_2(tmp_path, arguments, words):
    for ending in ("txt", "mp4", "png"):
        (tmp_path / f"notes.{ending}").write_text("This is no picture.\n" * 200)
    [line] = streamer(*arguments.split(), status=2, cwd=tmp_path).stderr.splitlines()
    assert words in line


def test_a_port_in_use_gets_one_clear_line():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        [line] = streamer("run", "--listen", address, status=1).stderr.splitlines()
    assert f"cannot listen on {address}: address already in use" in line


def test_a_video_does_not_fit_in_a_still(clip, tmp_path):
    [line] = streamer("process", clip, "-o", tmp_path / "o.png", status=1).stderr.splitlines()
    assert "can hold one frame" in line
    assert not list(tmp_path.iterdir())


def test_check_prints_the_effective_settings_without_secrets(tmp_path):
    (tmp_path / "c.toml").write_text(
        """streams.a = { source = "rtsp://admin:hunter2@camera.example/x?token=hunter3", preset = "night" }
        streams.b = { source = "rtsp://camera.example/", username = "admin", password = "x" }"""
    )
    printed = streamer("check", "-c", tmp_path / "c.toml").stdout
    streams = tomllib.loads(printed)["streams"]
    assert "hunter" not in printed
    assert (streams["a"]["denoise"]["method"], streams["b"]["password"]) == ("temporal", "***")


def test_what_check_prints_is_itself_a_config(tmp_path):
    (tmp_path / "c.toml").write_text(streamer("check", "--preset", "fog").stdout)
    assert load_config(CommandLine(tmp_path / "c.toml")) == load_config(CommandLine(preset="fog"))


def test_presets_are_printed_as_data():
    assert set(tomllib.loads(streamer("presets").stdout)) == {
        "auto",
        "none",
        "night",
        "fog",
        "thermal",
        "backlight",
        "inspection",
    }


def test_probe_says_what_a_source_delivers_or_why_not(tmp_path):
    printed = streamer(
        "probe", generate(tmp_path / "a.mkv", "-pix_fmt", "yuv422p10le", "-c:v", "ffv1")
    ).stdout
    for fact in ("ffv1", "160x120", "10-bit YUV 4:2:2", "25 fps"):
        assert fact in printed
    assert "no such file" in streamer("probe", tmp_path / "gone.mkv", status=1).stderr


def test_warmup_fills_the_cache():
    assert "the kernels are ready" in streamer("warmup").stderr


def test_the_checkouts_script_knows_every_command(request):
    commands = re.findall(r"^  ([a-z]+)  ", streamer("--help").stdout, re.M)
    cases = (request.config.rootpath / "tools" / "run").read_text().partition("\ncase ")[2]
    assert {"run", "teach"} <= set(commands) <= set(cases.split())

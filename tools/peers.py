"""The recipes of docs/recorders.md, against real peers. `tools/recorders` runs them."""

import contextlib
import json
import os
import re
import subprocess
from pathlib import Path

import pytest
import yaml

from tests.conftest import *  # noqa: F403
from tests.events.test_reports import Mosquitto
from tests.support.daemon import until
from tests.support.media import checksums, ffmpeg, ffprobe, generate

pytestmark = pytest.mark.own_network
OURS = "rtsp://viewer:secret@127.0.0.1:8654/gate"
FRIGATE = "-avoid_negative_ts make_zero -fflags +genpts+discardcorrupt -rtsp_transport tcp -timeout 10000000"
FRIGATE = (*FRIGATE.split(), "-use_wallclock_as_timestamps", 1)


@pytest.fixture
def camera(tmp_path):
    return generate(
        tmp_path / "camera.mp4",
        "-f",
        "lavfi",
        "-i",
        "sine",
        "-g",
        25,
        source="testsrc2=size=1280x720",
        seconds=4,
    )


@pytest.fixture
def daemon(run, config, camera):
    stream = f'source = "{camera}"\nloop = true\noutputs = ["rtsp://127.0.0.1:8554/pushed"]'
    given = config(f'auth = {{ username = "viewer", password = "secret" }}\n[streams.gate]\n{stream}')
    return run("--rtsp-listen", "127.0.0.1:8654", *given)


@contextlib.contextmanager
def running(*command):
    with subprocess.Popen(command) as process:
        try:
            yield
        finally:
            process.terminate()


def has_played(url, path):
    with contextlib.suppress(AssertionError):
        return ffmpeg("-rtsp_transport", "tcp", "-i", url, "-frames:v", 30, "-c", "copy", path) is not None


def home_assistant(*arguments):
    python, script = (
        f"{os.environ['HOME_ASSISTANT']}/bin/python",
        Path(__file__).with_name("home_assistant.py"),
    )
    return json.loads(subprocess.check_output([python, "-I", script, *arguments]))


def width_of(path):
    return ffprobe(path, "stream=width", "v")["streams"][0]["width"]


def test_mediamtx_pulls_each_rendition_and_takes_a_push(daemon, camera, tmp_path):
    pulled = {"main": "", "sub": "/sub", "original": "/original"}
    paths = "".join(f"  {name}:\n    source: {OURS}{view}\n" for name, view in pulled.items())
    (tmp_path / "mediamtx.yml").write_text(f"paths:\n{paths}  pushed:\n")
    with contextlib.chdir(tmp_path), running("mediamtx", "mediamtx.yml"):
        for name in (*pulled, "pushed"):
            until(lambda: has_played(f"rtsp://127.0.0.1:8554/{name}", tmp_path / f"{name}.ts"), 60)  # noqa: B023
            assert width_of(tmp_path / f"{name}.ts") == (640 if name == "sub" else 1280)
    assert set(checksums(tmp_path / "original.ts")) <= set(checksums(camera))


def test_ffmpeg_detects_and_records_with_frigates_arguments(daemon, camera, tmp_path):
    page = (Path(__file__).parents[1] / "docs/recorders.md").read_text()
    recipe = re.search(r"(?s)## Frigate.*?```yaml(.*?)```", page)[1]
    recipe = yaml.safe_load(recipe.replace("PASSWORD@192.168.1.20", "secret@127.0.0.1"))
    [given] = recipe["cameras"]["gate"]["ffmpeg"]["inputs"]
    recording = "-f segment -segment_time 2 -segment_format mp4 -reset_timestamps 1 -c:v copy -c:a aac -t 6"
    detecting = "-r 5 -vf fps=5,scale=640:360 -frames:v 10 -f rawvideo -pix_fmt yuv420p -"
    outputs = *recording.split(), tmp_path / "segment%d.mp4", *detecting.split()
    assert len(ffmpeg(*FRIGATE, "-i", given["path"], *outputs)) == 10 * 640 * 360 * 3 // 2
    assert set() < set(checksums(tmp_path / "segment1.mp4")) <= set(checksums(camera))
    assert has_played(recipe["go2rtc"]["streams"]["gate"], tmp_path / "live.ts")


def test_home_assistant_adopts_two_boxes_of_one_name_and_shows_them(run, config, camera, tmp_path):
    for box in (1, 2):
        given = f"""
            state_dir = "{tmp_path}/box{box}"
            onvif.enabled = true
            auth.username = "admin"
            auth.password = "a"
            auth.read_only = {{ username = "viewer", password = "b" }}
            [streams.gate]
            source = "{camera}"
            loop = true
            preset = "none"
            [streams.yard]
            source = "demo"
            capture = {{ width = 320, height = 180 }}
            sub.width = 160
            onvif.listen = "127.0.0.{box}:8091"
        """
        run("--listen", f"127.0.0.{box}:8080", "--rtsp-listen", f"127.0.0.{box}:8554", *config(given))
    devices = "127.0.0.1:8080", "127.0.0.2:8080", "127.0.0.1:8091", "localhost:8080"
    said = home_assistant("onvif", tmp_path, "viewer", "b", *devices)
    whole = {
        "gate_main": ["image/jpeg", "avc1", "mp4a"],
        "gate_sub": None,
        "yard_main": None,
        "yard_sub": None,
    }
    single = {"yard_main": ["image/jpeg", "avc1"], "yard_sub": None}
    assert said == [whole, whole, single, "already_configured"]


def test_home_assistant_discovers_a_covered_camera_with_no_yaml(run, closing, tmp_path):
    address = f"127.0.0.1:{closing(Mosquitto(tmp_path)).port}"
    covered = generate(tmp_path / "covered.mp4", source="color=black:size=320x180", seconds=2)
    run(
        covered, "--loop", "--report", f"mqtt://line:s3cret@@{address}", "--set", "report.home_assistant=true"
    )
    (tmp_path / "configuration.yaml").touch()
    [states] = home_assistant("mqtt", tmp_path, "line", "s3cret@", address)
    assert states["sensor.main_state"] == "live"
    faults = [states[f"binary_sensor.main_{name}"] for name in ("blinded", "defocused", "moved")]
    assert faults == ["on", "off", "off"]


def test_motion_detects_on_the_sub_stream_and_records_the_original(daemon, camera, tmp_path):
    (tmp_path / "motion.conf").write_text(
        f"netcam_url {OURS}/sub\nnetcam_high_url {OURS}/original\nwidth 640\nheight 360\n"
        f"movie_passthrough on\nmovie_max_time 3\nmovie_filename motion%s\ntarget_dir {tmp_path}\n"
    )
    with running("motion", "-n", "-c", tmp_path / "motion.conf"):
        until(lambda: len(list(tmp_path.glob("motion1*"))) > 1, 60)
    assert len(set(checksums(min(tmp_path.glob("motion1*")))) & set(checksums(camera))) > 25

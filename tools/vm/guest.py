"""What `tools/vm/run` does inside the machine. It needs only the standard library."""

import json
import os
import signal
import subprocess
import time
import urllib.request
from pathlib import Path

CONFIG = Path("/etc/streamer/streamer.toml")
DRIVER = Path("/sys/bus/platform/drivers/vivid")
# As light as can be, or under emulation two daemons leave the installer no CPU.
DEMO = 'streams.main = { source = "demo:conveyor", preset = "none", capture = { fps = 1 } }\n'
CAMERAS = {"yuyv422": "8-bit YUV 4:2:2", "gray": "8-bit grey", "gray16le": "16-bit grey"}


def shell(command, status=0):
    done = subprocess.run(command, shell=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    assert done.returncode == status, f"{command}: status {done.returncode}\n{done.stdout}"
    return done.stdout.strip()


def show(name, unit="streamer"):
    return shell(f"systemctl show --value -p {name} {unit}")


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"not so after {seconds} s: {streams()}"
        time.sleep(0.5)


def streams(port=8080):
    with urllib.request.urlopen(f"http://127.0.0.1:{port}/api/status") as response:
        return json.load(response)["streams"]


def flows(name, port=8080):
    until(lambda: name in streams(port))
    wanted = streams(port)[name]["published"] + 3
    until(lambda: streams(port)[name]["published"] >= wanted)


def reload(text, status=0):
    CONFIG.write_text(text)
    return shell("systemctl reload streamer", status)


def install(options=""):
    return shell(f"PIP_NO_INDEX=1 PIP_FIND_LINKS=/root/wheels /root/checkout/systemd/install {options}")


def it_installs_and_starts():
    install()
    assert show("ActiveState") == "active"
    flows("main")
    until(lambda: show("StatusText") == "1 of 1 streams live")
    assert set(shell("ps -o user= --ppid " + show("MainPID")).split()) == {"streamer"}
    assert "shared memory" not in shell("journalctl -u streamer")
    return shell("systemd-analyze security streamer | tail -1")


def a_bad_config_is_refused_and_a_good_one_taken():
    pid = show("MainPID")
    reload(DEMO + "streams.main.contrast.clip_limt = 1", status=1)
    reload(DEMO + DEMO.replace("main", "second"))
    flows("second")
    assert show("MainPID") == pid


def secrets_come_as_credentials_and_state_can_be_written():
    Path("/etc/streamer/secrets/gate").write_text("hunter2\n")
    CONFIG.write_text(
        DEMO.replace(
            "capture =", 'outputs = ["/var/lib/streamer/%H%M.mkv", "zmq+tcp://127.0.0.1:5555"], capture ='
        )
        + 'streams.gate = { source = "rtsp://127.0.0.1:1/", username = "a", password_file = "secrets/gate" }'
    )
    shell("systemctl restart streamer && systemctl reload streamer")
    until(
        lambda: "no signal from gate" in show("StatusText") and list(Path("/var/lib/streamer").glob("*.mkv"))
    )
    shell("curl -fsS -X POST http://127.0.0.1:8080/api/streams/main/tuning")
    assert not any(output["error"] for output in streams()["main"]["outputs"].values())
    assert "connection refused" in shell("journalctl -u streamer -p warning")
    assert "hunter2" not in shell("journalctl")


def the_watchdog_spares_a_lost_camera_but_not_a_hung_daemon():
    time.sleep(35)
    assert show("NRestarts") == "0"
    os.kill(int(show("MainPID")), signal.SIGSTOP)
    until(lambda: show("NRestarts") == "1" and show("ActiveState") == "active")
    assert "Watchdog timeout" in shell("journalctl -u streamer")
    flows("main")


def the_clock_may_jump():
    for jump in ("-10 years", "+10 years"):
        shell(f"date -s '{jump}'")
        flows("main")
    assert show("NRestarts") == "1"


def cameras_give_each_format():
    shell("modprobe vivid node_types=0x101 num_inputs=1 input_types=0 num_outputs=1 output_types=1")
    shell("udevadm settle")
    for format, described in CAMERAS.items():
        asked = " ".join(
            f"--set capture.{each}" for each in (f"format={format}", "width=320", "height=180", "fps=10")
        )
        probed = shell(f"streamer probe 0 {asked}")
        assert described in probed, probed
        assert "320x180" in probed, probed
        capture = f'{{ format = "{format}", width = 320, height = 180, fps = 5 }}'
        reload(f'streams.{format} = {{ source = "/dev/video0", capture = {capture} }}')
        flows(format)
        assert streams()[format]["measurements"]["level"] > 30
        reload(DEMO)
        flows("main")
    return probed


def an_unplugged_camera_is_missed_and_found_again():
    [path] = Path("/dev/v4l/by-path").glob("*video-index0")
    reload(f'{DEMO}streams.usb = {{ source = "{path}", capture = {{ width = 320, height = 180, fps = 5 }} }}')
    flows("usb")
    (DRIVER / "unbind").write_text("vivid.0")
    until(lambda: streams()["usb"]["state"] == "no signal")
    flows("main")
    problem = streams()["usb"]["error"]
    (DRIVER / "bind").write_text("vivid.0")
    flows("usb")
    return problem


def a_v4l2_output_device_takes_frames():
    device = next(
        path
        for path in Path("/dev").glob("video*")
        if "Video Output" in shell(f"v4l2-ctl -D -d {path}").partition("Device Caps")[2]
    )
    reload(
        f"""[streams.out]
        source = "demo"
        outputs = ["{device}"]
        capture = {{ width = 640, height = 360, fps = 5 }}"""
    )
    flows("out")
    until(lambda: streams()["out"]["outputs"][str(device)]["frames"] > 10)
    assert "YU12" in shell(f"v4l2-ctl -d {device} --get-fmt-video-out")


def a_second_instance_runs_and_an_upgrade_keeps_the_config():
    reload(DEMO)
    Path("/etc/streamer/yard.toml").write_text(
        f'http.listen = "127.0.0.1:8081"\nrtsp.enabled = false\n{DEMO}'
    )
    shell("systemctl start streamer@yard")
    before = show("MainPID"), show("MainPID", "streamer@yard"), Path("/opt/streamer/current").readlink()
    install()
    after = show("MainPID"), show("MainPID", "streamer@yard"), Path("/opt/streamer/current").readlink()
    assert not set(before) & set(after)
    assert CONFIG.read_text() == DEMO
    flows("main")
    flows("main", 8081)


def the_installer_opens_it_to_the_network_with_a_login():
    password = install("--network").split("password: ")[1].split()[0]
    curl = "curl -sS -o /dev/null -w %{http_code} http://127.0.0.2:8080/api"
    assert shell(f"{curl}/status") == "401"
    camera = json.dumps({"name": "gate", "source": "rtsp://127.0.0.1:1/"})
    assert shell(f"{curl}/streams -u admin:{password} -d '{camera}'") == "201"
    shell("systemctl reload streamer && systemctl restart streamer")
    assert shell(f"{curl}/streams/gate/settings -u admin:{password}") == "200"
    assert password not in shell("journalctl")


def it_stops_cleanly():
    shell("systemctl stop streamer streamer@yard")
    assert (show("Result"), show("ExecMainStatus")) == ("success", "0")
    shell("pgrep -u streamer", status=1)


STEPS = (
    it_installs_and_starts,
    a_bad_config_is_refused_and_a_good_one_taken,
    secrets_come_as_credentials_and_state_can_be_written,
    the_watchdog_spares_a_lost_camera_but_not_a_hung_daemon,
    the_clock_may_jump,
    cameras_give_each_format,
    an_unplugged_camera_is_missed_and_found_again,
    a_v4l2_output_device_takes_frames,
    a_second_instance_runs_and_an_upgrade_keeps_the_config,
    the_installer_opens_it_to_the_network_with_a_login,
    it_stops_cleanly,
)

if __name__ == "__main__":
    failures = 0
    for step in STEPS:
        try:
            print("held:", step.__name__.replace("_", " "), f"\n{step() or ''}".rstrip())
        except (AssertionError, OSError, ValueError, LookupError) as error:
            failures += 1
            print("FAILED:", step.__name__, repr(error), shell("journalctl -u streamer -n 20"), sep="\n")
    print(f"{failures} failed" if failures else "all held")

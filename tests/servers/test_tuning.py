import json
import os
import signal

import pytest

from streamer.config.load import CommandLine, load_config
from streamer.config.tuning import Tuning
from tests.support.daemon import decode_jpeg, mjpeg_parts, settings, streamer, until

SMALL = settings(capture__width=320, capture__height=180)
SAVE = ("/api/streams/main/tuning", b"", "POST")
EVERY_METHOD = {
    "denoise": ["gaussian", "median", "temporal"],
    "contrast": ["stretch", "equalize", "match", "ahe", "clahe"],
    "sharpen": ["laplacian4", "laplacian8", "unsharp", "mask"],
    "segment": ["otsu", "peaks", "gmm", "fixed", "background"],
}


def test_a_change_shows_within_a_few_frames_to_a_viewer_who_stays(run):
    daemon = run(*SMALL, "--preset", "none").await_frames()
    processes = daemon.status()["processes"]
    with daemon.open("/stream") as response:
        assert daemon.patch({"tone": {"brightness": 80}})[1]["tone"]["brightness"] == 80
        changed_at = daemon.stream()["published"]
        until(lambda: daemon.snapshot().mean() > 200)
        assert daemon.stream()["published"] - changed_at < 10
        assert any(decode_jpeg(jpeg).mean() > 200 for jpeg in mjpeg_parts(response))
    daemon.patch({"tone": {"brightness": None}, "resize": {"width": 100}})
    until(lambda: (seen := daemon.snapshot()).mean() < 80 and seen.shape[1] == 100)
    assert daemon.status()["processes"] == processes


def test_every_method_and_preset_works_live(run):
    daemon = run(*SMALL)
    changes = [
        {section: {"method": method}} for section, methods in EVERY_METHOD.items() for method in methods
    ]
    changes += [{"preset": name} for name in ("night", "backlight", "fog", "thermal", "inspection", "none")]
    changes += [
        {"colour": {"space": "yxy"}},
        {"segment": {"method": "gmm", "colour": True}},
        {"colour": {"palette": "hot"}},
    ]
    for change in changes:
        assert daemon.patch(change)[0] == 200
        assert daemon.await_frames(4).snapshot("overlay").shape == (180, 320, 3)
        assert daemon.get("/console/streams/main/frame")
    assert daemon.metric("streamer_process_restarts_total") == daemon.stream()["dropped"]["error"] == 0


def test_only_valid_picture_settings_are_taken(run):
    daemon = run(*SMALL)
    before = daemon.settings()
    assert not {"source", "outputs", "password", "capture"} & set(before)
    for change, words in [
        ({"source": "/etc/passwd"}, "not a picture setting"),
        ({"outputs": ["/tmp/x.mp4"]}, "not a picture setting"),
        ({"tone": {"gamma": 2}, "contrast": {"clip_limt": 1}}, "did you mean clip_limit"),
        ({"resize": {"width": 10**9}}, "less than or equal"),
        ({"tone": {"gamma": float("nan")}}, "finite"),
        ({"preset": {"a": 1}}, "not known"),
        ([1], "JSON object"),
    ]:
        status, answer = daemon.patch(change)
        assert (status, words in answer["error"]) == (400, True), answer
    assert daemon.open("/api/streams/main/settings", b"[" * 60000, "PATCH").status == 400
    assert daemon.settings() == daemon.patch(before)[1] == before


def test_tuning_outlives_any_process_and_once_saved_a_restart(run, config):
    arguments = config('[streams.main]\nsource = "demo"\npreset = "none"')
    arguments[1].chmod(0o444)
    daemon = run(*arguments, *SMALL).await_frames()
    daemon.patch({"tone": {"brightness": 80}})
    for role in ("capture", "sink"):
        os.kill(daemon.await_frames().pids(role)[0], signal.SIGKILL)
        until(lambda: daemon.metric("streamer_process_restarts_total", role=role))  # noqa: B023
        assert daemon.await_frames().snapshot().mean() > 200
    assert json.loads(daemon.get(SAVE[0]))["saved"] is False
    assert json.load(daemon.open(*SAVE))["saved"] is True
    daemon.patch({"tone": {"brightness": -80}})
    daemon.close()

    daemon = run(*arguments, *SMALL)
    assert daemon.await_frames(1).snapshot().mean() > 200
    assert "brightness = 80" in streamer("check", *arguments).stdout
    assert json.load(daemon.open("/api/streams/main/settings", method="DELETE"))["tone"]["brightness"] == 0


def test_a_save_that_fails_says_so(run, config):
    daemon = run(*SMALL, *config('state_dir = "/proc/none"'))
    daemon.patch({"preset": "fog"})
    refusal = daemon.open(*SAVE)
    assert (refusal.status, "state_dir" in json.load(refusal)["error"]) == (507, True)


def tuning(config, text):
    return Tuning(load_config(CommandLine(config(f'state_dir = "."\n[defaults]\n{text}')[1])), "main")


def test_version_1_of_saved_tuning_opens(config, tmp_path):
    saved = """{"version": 1, "changes": {"preset": "fog", "tone": {"gamma": 2, "brightness": 9}},
        "over": {"tone": {"gamma": 3}}}"""
    (tmp_path / "main.json").write_text(saved)
    found = tuning(config, "tone.gamma = 3").settings
    assert (found.preset, found.tone.gamma, found.tone.brightness) == ("fog", 2, 9)
    edited = tuning(config, "tone.gamma = 4").settings
    assert (edited.preset, edited.tone.gamma, edited.tone.brightness) == ("fog", 4, 9)


@pytest.mark.parametrize("saved", ["{", "[]", '{"version": 2}', '{"version": 1, "changes": 3, "over": {}}'])
def test_unreadable_tuning_is_left_out_but_never_lost(config, tmp_path, caplog, saved):
    (tmp_path / "main.json").write_text(saved)
    found = tuning(config, "")
    assert (found.changes, "cannot be read" in caplog.text) == ({}, True)
    found.save()
    assert (tmp_path / "main.unreadable").read_text() == saved


def test_a_client_cannot_name_a_file(run):
    daemon = run("demo:conveyor", "--preset", "inspection")
    status, answer = daemon.patch({"inspect": {"calibration_file": "cal.toml"}})
    assert (status, "calibration_file" in answer["error"]) == (400, True)

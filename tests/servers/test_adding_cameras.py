"""Cameras that are added while the daemon runs, and the guards on that."""

import base64
import concurrent.futures
import json
import os
import re
import signal
import time

import cv2
import psutil
import pytest

from streamer.config.cameras import Camera, camera_from
from streamer.config.hidden_parts import filled_in
from streamer.config.names import is_name
from streamer.errors import SettingsError, SourceError
from streamer.net.reach import is_link_local
from streamer.sources.kinds import shown_source
from tests.support.cameras import RtspServer, pattern
from tests.support.daemon import basic, decode_jpeg, reload, streamer, until, with_fault
from tests.support.faulty import WebServer
from tests.support.feeds import first_frames
from tests.support.media import generate

EDITABLE = 'http.edit_streams = true\nstate_dir = "state"\ndefaults.password = "the owner\'s"\n'


def call(daemon, method, path, **body):
    with daemon.open(f"/api/{path}", json.dumps(body).encode(), method) as response:
        text = response.read().decode()
    assert "hunter2" not in text
    return response.status, json.loads(text) if text.startswith("{") else text


def test_a_camera_is_tried_added_kept_changed_and_removed(run, closing, config, tmp_path):
    camera = {"source": closing(RtspServer(pattern(), login=("admin", "hunter2"))).url, "username": "admin"}
    daemon = run(*config(EDITABLE))
    wrong = call(daemon, "POST", "probe", **camera, password="wrong")[1]
    assert (wrong["ok"], "login was refused" in wrong["error"], "password" in wrong["remedy"]) == (
        False,
        True,
        True,
    )
    found = call(daemon, "POST", "probe", **camera, password="hunter2")[1]
    assert [found[key] for key in ("ok", "error", "width", "height", "fps")] == [True, None, 320, 240, 25]
    assert decode_jpeg(base64.b64decode(found["picture"].partition(",")[2])).shape == (240, 320, 3)

    assert (
        call(daemon, "POST", "streams", **camera, password="hunter2", name="gate", preset="night")[0] == 201
    )
    assert list(daemon.await_frames(name="gate").status()["streams"]) == ["gate"]
    assert [call(daemon, "POST", "streams", **camera, name=name)[0] for name in ("gate", "../a")] == [
        409,
        400,
    ]
    assert (tmp_path / "state" / "cameras.state").stat().st_mode & 0o777 == 0o600
    assert "are gate, yard" in reload(daemon, config, EDITABLE + 'streams.yard.source = "demo"').replace(
        "yard, gate", "gate, yard"
    )
    assert call(daemon, "POST", "streams", **camera, name="yard")[0] == 409
    assert [call(daemon, method, "streams/yard", **camera)[0] for method in ("PUT", "DELETE")] == [409, 409]
    daemon.close()

    daemon = run(*config(EDITABLE)).await_frames(name="gate")
    assert daemon.settings("gate")["preset"] == "night"
    assert call(daemon, "PUT", "streams/gate", preset="fog")[0] == 200
    assert daemon.await_frames(name="gate").settings("gate")["preset"] == "fog"
    assert "hunter2" not in daemon.log + str(daemon.status())
    assert [call(daemon, "DELETE", "streams/gate")[0] for _ in range(2)] == [200, 404]
    assert list(daemon.await_frames().status()["streams"]) == ["main"]


def test_no_password_goes_to_an_address_for_which_it_was_not_given(run, closing, config):
    stranger = closing(WebServer(lambda request: request.reply(401, b"", WWW_Authenticate="Basic")))
    daemon = run(*config(EDITABLE))
    assert call(daemon, "POST", "streams", name="gate", source="http://admin:hunter2@127.0.0.1:9/")[0] == 201
    assert "give it again" in call(daemon, "PUT", "streams/gate", source=stranger.url)[1]["error"]
    assert call(daemon, "POST", "probe", name="gate", source=stranger.url)[0] == 400
    assert call(daemon, "PUT", "streams/gate", source=stranger.url, password="")[0] == 200
    login = until(
        lambda: [
            each.headers["Authorization"] for each in stranger.requests if "Authorization" in each.headers
        ]
    )
    assert base64.b64decode(login[0].split()[1]) == b"admin:"


def test_it_is_off_under_a_config_and_needs_the_login_that_may_tune(run, config):
    routes = [
        ("POST", "probe"),
        ("POST", "streams"),
        ("POST", "discover"),
        ("PUT", "streams/a"),
        ("DELETE", "streams/a"),
    ]
    daemon = run(*config(""))
    assert {call(daemon, *route)[0] for route in routes} == {403}
    logins = (
        'auth = { username = "a", password = "b", read_only = { username = "guest", password = "look" } }'
    )
    daemon = run(*config(EDITABLE + logins))
    assert {call(daemon, *route)[0] for route in routes} == {401}
    daemon.headers = basic("guest:look")
    assert {call(daemon, *route)[0] for route in routes} == {403}


@pytest.mark.parametrize(
    "given",
    [
        *(
            {"source": source}
            for source in ("/etc/passwd", "file:///a.mp4", "a.sdp", "-", "0", "demo", "pipe:0", "concat:a|b")
        ),
        *(
            {"source": source}
            for source in ("/dev/video0/../null", "/dev/v4l/../zero", "zmq+ipc://a", "udp://127.0.0.1:9")
        ),
        *(
            {"source": source}
            for source in ("srt://127.0.0.1:9?mode=listener", "rtsp://127.0.0.1/a\r\nCSeq: 1", 5)
        ),
        {"source": "rtsp://127.0.0.1/a", "outputs": ["a.mp4"]},
        {"source": "rtsp://127.0.0.1/a", "password_file": "/etc/shadow"},
    ],
    ids=str,
)
def test_only_a_camera_can_be_named(given):
    with pytest.raises(SettingsError):
        camera_from(given)


def test_the_rule_for_link_local_addresses():
    refused = [
        "169.254.1.1",
        "fe80::1",
        "[fe80::1]",
        "::ffff:169.254.1.1",
        "2851995905",
        "0xa9fe0101",
        "169.254.257",
    ]
    assert list(filter(is_link_local, [*refused, "127.0.0.1", "::1", "192.168.1.64"])) == refused


def test_the_rule_is_asked_about_each_redirect_and_segment(closing, monkeypatch):
    monkeypatch.setattr("streamer.net.reach.is_link_local", lambda host: host == "localhost")
    forbidden = closing(WebServer(lambda request: request.reply(404, b"")))
    there = forbidden.url.replace("127.0.0.1", "localhost")
    playlist = f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{there}/a.ts\n#EXT-X-ENDLIST\n".encode()
    answers = (
        lambda request: request.reply(302, b"", Location=there),
        lambda request: request.reply(200, playlist),
    )
    for url in (there, *(closing(WebServer(answer)).url for answer in answers)):
        with pytest.raises(SourceError, match="link-local"):
            first_frames(url, guarded=True)
    assert not forbidden.requests


@pytest.mark.parametrize(
    "answer",
    [
        "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\nfile://{path}\n#EXT-X-ENDLIST\n",
        "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\nconcat:{path}|{path}\n#EXT-X-ENDLIST\n",
        "ffconcat version 1.0\nfile secret.ts\n",
        "v=0\nc=IN IP4 127.0.0.1\nm=video 9 RTP/AVP 96\na=rtpmap:96 H264/90000\n",
        "private words, and no video",
        302,
        500,
    ],
    ids=range(7),
)
def test_an_answer_leads_to_no_file_and_none_of_it_comes_back(closing, tmp_path, monkeypatch, answer):
    path = generate(tmp_path / "secret.ts")
    monkeypatch.chdir(tmp_path)

    def reply(request):
        if isinstance(answer, str):
            return request.reply(200, answer.format(path=path).encode())
        return request.wfile.write(f"HTTP/1.0 {answer} private\r\nLocation: file://{path}\r\n\r\n".encode())

    with pytest.raises(SourceError) as refusal:
        first_frames(closing(WebServer(reply)).url, guarded=True, timeout=1)
    assert not {"private", "secret"} & set(re.findall(r"\w+", str(refusal.value)))


def test_a_guarded_playlist_still_plays(closing, tmp_path):
    generate(tmp_path / "a.m3u8")
    server = closing(
        WebServer(lambda request: request.reply(200, (tmp_path / request.path[1:]).read_bytes()))
    )
    assert len(first_frames(f"{server.url}/a.m3u8", guarded=True)[1]) == 3


def test_tests_are_bounded_in_time_and_number(run, closing):
    def drip(request):
        request.reply()
        while True:
            request.wfile.write(b" ")
            time.sleep(0.5)

    daemon = run(command=with_fault("import streamer.servers.http.camera_trial as trial; trial.SECONDS = 3"))
    url = closing(WebServer(drip)).url
    with concurrent.futures.ThreadPoolExecutor(5) as pool:
        answers = list(pool.map(lambda _: call(daemon, "POST", "probe", source=url), range(5)))
    assert sorted(status for status, _ in answers) == [200, 200, 429, 429, 429]
    assert {answer["error"] for status, answer in answers if status == 200} == {"no picture came in 3 s"}
    assert not psutil.Process(daemon.pids("sink")[0]).children()


NOBODY = {"source": "rtsp://127.0.0.1:9/main"}


def stored_names(tmp_path):
    return list(json.loads((tmp_path / "state" / "cameras.state").read_text())["cameras"])


def test_of_two_daemons_with_one_state_folder_neither_loses_the_others_camera(run, config, tmp_path):
    first, second = (run(*config(EDITABLE)) for _ in range(2))
    assert call(first, "POST", "streams", name="gate", **NOBODY)[0] == 201
    status, answer = call(second, "POST", "streams", name="yard", **NOBODY)
    assert (status, "another daemon" in answer["error"]) == (409, True)
    first.close()
    assert call(second, "POST", "streams", name="yard", **NOBODY)[0] == 201
    assert stored_names(tmp_path) == ["gate", "yard"]


def test_an_edit_that_is_refused_changes_nothing(run, config, tmp_path, photo):
    cv2.imwrite(str(empty := tmp_path / "empty.png"), photo)
    daemon = run(*config(EDITABLE + 'streams.belt = { source = "demo", flat_field_file = "empty.png" }'))
    assert call(daemon, "POST", "streams", name="gate", **NOBODY)[0] == 201
    empty.unlink()
    assert call(daemon, "POST", "streams", name="yard", **NOBODY)[0] == 400
    assert call(daemon, "DELETE", "streams/gate")[0] == 400
    assert stored_names(tmp_path) == ["gate"]


def test_a_damaged_store_is_named_and_kept_and_stops_no_other_stream(run, config, tmp_path):
    given = config(EDITABLE + 'streams.main.source = "demo"')
    (tmp_path / "state").mkdir()
    (store := tmp_path / "state" / "cameras.state").write_text('{"version": 1, "cam')
    assert "cameras.state is damaged" in streamer("check", *given, status=2).stderr
    daemon = run(*given).await_frames()
    assert "cameras.state is damaged" in daemon.log
    assert call(daemon, "POST", "streams", name="gate", **NOBODY)[0] == 400
    assert store.read_text() == '{"version": 1, "cam'


def test_an_added_camera_that_ends_does_not_end_the_daemon(run, closing, config, tmp_path):
    clip = generate(tmp_path / "a.ts", seconds=0.4).read_bytes()
    server = closing(WebServer(lambda request: request.reply(body=clip)))
    daemon = run(*config(EDITABLE))
    assert call(daemon, "POST", "streams", name="gate", source=f"{server.url}/a.ts")[0] == 201
    daemon.await_frames(30, name="gate")
    assert daemon.process.poll() is None


@pytest.mark.parametrize(
    ("given", "login"),
    [
        ({}, ("admin", "old")),
        ({"username": "other"}, ("other", "old")),
        ({"username": ""}, (None, None)),
        ({"password": ""}, ("admin", None)),
        ({"source": "rtsp://pasted:new@camera/b"}, ("pasted", "new")),
        ({"source": "rtsp://camera/b", "password": "new"}, ("admin", "new")),
        ({"source": "rtsp://camera/b", "username": ""}, (None, None)),
    ],
)
def test_which_login_a_changed_camera_has(given, login):
    camera = camera_from(given, Camera(source="rtsp://camera/a", username="admin", password="old"))
    assert (camera.username, camera.password) == login


@pytest.mark.parametrize(
    ("stored", "old", "new", "is_kept"),
    [
        ("rtsp://cam/a?channel=101", "cam", "other", True),
        ("rtsp://cam/a?codec=h264&size=1280x720", "cam", "cam:8554", True),
        ("rtsp://cam/a?p=hunter22", "cam", "other", False),
        ("http://cam/a?pwd=hun&ter&channel=1", "channel=1", "channel=2", True),
        ("http://cam/a?pwd=hunter22", "cam", "cam:81", False),
        ("rtsp://cam/user=a_password=hunter22", "/user=", "/b/user=", True),
        ("rtmp://cam/live/hunter22", "live", "show", True),
        ("rtmp://cam/live/hunter22", "cam", "cam:1936", False),
        ("rtsp://cam/a?token=hunter22", "token", "other", False),
        ("rtsp://cam:554/a@b/c", "/c", "/d", False),
    ],
)
def test_what_is_hidden_of_an_address_is_kept_but_no_secret_goes_elsewhere(stored, old, new, is_kept):
    edited = shown_source(stored).replace(old, new)
    if is_kept:
        assert filled_in(edited, stored) == stored.replace(old, new)
    else:
        with pytest.raises(SettingsError, match="stands for something secret"):
            filled_in(edited, stored)


def test_a_name_may_be_in_any_script():
    names = ["मुख्य-द्वार", "ประตูหน้า", "ශ්\u200dරී", "Tür_2.b", "a" * 64]
    assert list(filter(is_name, [*names, "", "..", "-a", "a/b", "a b", "a\n", "a" * 65, "a\u202e"])) == names


def test_a_renamed_camera_keeps_its_place_login_tuning_and_modbus_unit(run, config, tmp_path):
    given = config(EDITABLE + 'modbus.listen = "127.0.0.1:0"')
    daemon = run(*given)
    for name in ("main", "gate", "gone", "yard"):
        assert call(daemon, "POST", "streams", name=name, password="hunter2", **NOBODY)[0] == 201
    daemon.patch({"tone": {"gamma": 2}}, "gate")
    assert call(daemon, "POST", "streams/gate/tuning")[0] == 200
    daemon.patch({"tone": {"brightness": 9}}, "gate")
    assert call(daemon, "DELETE", "streams/gone")[0] == 200
    assert [call(daemon, "PUT", "streams/gate", name=name)[0] for name in ("yard", "a/b")] == [409, 400]
    assert call(daemon, "PUT", "streams/gate", name="gone") == (200, {"name": "gone"})
    assert call(daemon, "GET", "streams/gone/tuning")[1]["changes"] == {"tone": {"gamma": 2, "brightness": 9}}
    assert call(daemon, "POST", "streams", name="gate", **NOBODY)[0] == 201
    assert "1 for main, 2 for gone, 4 for yard, 5 for gate" in daemon.log
    daemon.close()
    daemon = run(*given)
    assert list(daemon.status()["streams"]) == ["main", "gone", "yard", "gate"]
    assert [daemon.settings(name)["tone"]["gamma"] for name in ("gone", "gate")] == [2, 1]
    assert "Modbus units" not in daemon.log
    assert (tmp_path / "state" / "cameras.state").read_text().count("hunter2") == 3


def test_a_daemon_that_is_killed_as_it_saves_leaves_no_password_behind(run, config, tmp_path):
    dying = with_fault("""
        import os, streamer.files as files
        files._sync = lambda path: path.is_file() and "hunter2" in path.read_text() and os.killpg(0, 9)
    """)
    daemon = run(*config(EDITABLE), command=dying)
    with pytest.raises(ConnectionError):
        call(daemon, "POST", "streams", name="gate", password="hunter2", **NOBODY)
    daemon.process.wait()
    run(*config(EDITABLE))
    assert not [path for path in (tmp_path / "state").rglob("*") if "hunter2" in path.read_text()]


def test_saving_again_or_a_reload_tries_a_camera_that_refused_its_login_at_once(run, closing, config):
    camera = closing(WebServer(lambda request: request.reply(403, b"")))
    patient = with_fault("import streamer.backoff; streamer.backoff._LOGIN_PAUSES = (900,)")
    daemon = run(*config(EDITABLE), command=patient)
    assert call(daemon, "POST", "streams", name="gate", source=camera.url)[0] == 201
    daemon.await_state("no signal", "gate")
    assert call(daemon, "PUT", "streams/gate", source=camera.url)[0] == 200
    until(lambda: len(camera.requests) == 2)
    os.kill(daemon.process.pid, signal.SIGHUP)
    until(lambda: len(camera.requests) == 3)
    assert call(daemon, "POST", "streams", name="yard", **NOBODY)[0] == 201
    daemon.await_state("no signal", "yard")
    assert len(camera.requests) == 3  # another camera's edit does not bring it nearer to a lockout


def test_edits_cost_the_sink_nothing_for_a_stream_that_they_do_not_touch(run, config):
    """Were it otherwise, the time for which all streams stand would grow with their number."""
    telling = with_fault("""
        import sys
        from streamer.daemon.sink import LiveSink
        def told(method):
            return lambda sink, stream, *more: print("work for", stream.live.name, file=sys.stderr) or method(
                sink, stream, *more
            )
        LiveSink._retune, LiveSink._follow = told(LiveSink._retune), told(LiveSink._follow)
    """)
    daemon = run(*config(EDITABLE + 'streams.main.source = "demo"'), command=telling).await_frames(1)
    before, capture = daemon.log.count("work for main"), daemon.pids("capture")
    with concurrent.futures.ThreadPoolExecutor(8) as pool:
        added = pool.map(lambda n: call(daemon, "POST", "streams", name=f"c{n}", **NOBODY)[0], range(8))
        assert set(added) == {201}
        assert set(pool.map(lambda n: call(daemon, "DELETE", f"streams/c{n}")[0], range(8))) == {200}
    until(lambda: daemon.pids("capture") == capture)
    assert daemon.log.count("work for main") == before > 0

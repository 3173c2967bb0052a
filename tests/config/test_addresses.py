from urllib.parse import quote, unquote, urlsplit

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamer.logs import one_line, redact
from streamer.net.addresses import Url
from streamer.outputs.kinds import shown_target
from streamer.sources.kinds import shown_source


@pytest.mark.parametrize(
    "password", ["plain", "p@ss", "a#b", "100%", "a/b", "a b", "p@ss/w#rd?", "a:b", "%zz@"]
)
@pytest.mark.parametrize("location", ["10.0.0.2:554/live?channel=1", "camera/main", "[::1]:554"])
def test_a_raw_password_is_understood(password, location):
    url = Url.parse(f"rtsp://admin:{password}@{location}")
    assert url == Url("rtsp", location, "admin", password)
    assert str(url) == f"rtsp://admin:***@{location}"


@given(st.text(min_size=1))
def test_a_password_is_encoded_exactly_once(password):
    url = Url.parse(f"rtsp://admin:{quote(password, safe='')}@camera.example/a")
    assert unquote(urlsplit(url.with_login()).password) == url.password == password


def test_an_at_sign_in_the_path_is_no_login():
    assert Url.parse("http://camera.example:81/a@b") == Url("http", "camera.example:81/a@b")


@pytest.mark.parametrize(
    "text",
    [
        "open 'rtsp://u:hunter2@h/x' failed",
        "http://h/cgi?user=a&password=hunter2&n=1",
        "rtsp://h/user=a_password=hunter2_channel=1",
        "http://h/?pwd=hunter2",
    ],
)
def test_passwords_in_any_text_are_hidden(text):
    assert "hunter2" not in redact(text)


def test_a_name_cannot_forge_a_log_line():
    assert one_line("a\nerror: b\x1b[2J") == "a\\nerror: b\\x1b[2J"


@pytest.mark.parametrize(
    "target", ["rtmp://h/live/KEY", "rtmp://h/live/KEY/", "rtmp://h/KEY", "rtmp://h/a/b/c?x=KEY"]
)
def test_a_stream_key_is_hidden(target):
    assert "KEY" not in shown_target(target)


def test_what_might_be_a_password_is_hidden_and_the_rest_shown():
    assert shown_source("rtsp://admin:12/pa ss@cam.lan/x") == "rtsp://admin:***@cam.lan/x"
    assert (
        shown_source("http://h/cgi?channel=1&p=hunter22&action=stream")
        == "http://h/cgi?channel=1&p=***&action=stream"
    )

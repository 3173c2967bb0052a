"""Cameras, playlists and files over HTTP."""

import contextlib
import hashlib
import itertools
import ssl
import subprocess
from urllib.request import parse_http_list, parse_keqv_list

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamer.errors import LoginError, SourceError
from streamer.sources.http.splitting import PictureSplitter
from tests.support import needs
from tests.support.daemon import streamer, until
from tests.support.faulty import WebServer
from tests.support.feeds import Feed, first_frames
from tests.support.media import certificate, generate


def picture(level, ending=".jpg"):
    return cv2.imencode(ending, np.full((48, 64), level, np.uint8))[1].tobytes()


def levels(frames):
    return [round(frame.luma.mean()) for frame in frames]


def with_thumbnail(jpeg):
    inner = b"Exif\0\0" + picture(255)
    return jpeg[:2] + b"\xff\xe1" + (len(inner) + 2).to_bytes(2) + inner + jpeg[2:]


PARTS = {
    "boundary last": lambda jpeg: b"Content-Type: image/jpeg\r\n\r\n%s\r\n--b\r\n" % jpeg,
    "boundary without dashes": lambda jpeg: b"b\r\nContent-Type: image/jpeg\r\n\r\n%s\r\n" % jpeg,
    "length too long": lambda jpeg: b"--b\r\nContent-Length: %d\r\n\r\n%s\r\n" % (len(jpeg) + 99, jpeg),
    "length too short": lambda jpeg: b"--b\nContent-Length: 10\n\n%s" % jpeg,
    "another type": lambda jpeg: b"--b\r\nContent-Type: text/plain; x=1\r\n\r\n%s\r\n" % jpeg,
    "no parts at all": bytes,
    "thumbnails": with_thumbnail,
}


@pytest.mark.parametrize("fault", PARTS)
def test_mjpeg_plays_whatever_stands_between_the_pictures(closing, fault):
    def answer(request):
        request.reply(Content_Type="multipart/x-mixed-replace; boundary=b")
        request.wfile.write(b"".join(PARTS[fault](picture(level)) for level in (40, 80, 120, 160)))

    info, frames = first_frames(closing(WebServer(answer)).url, 4)
    assert (info.live, levels(frames)) == (True, [40, 80, 120, 160])


PICTURES = [picture(10), with_thumbnail(picture(20)), picture(30, ".png")]
FILLER = st.binary(max_size=30).map(lambda data: data.replace(b"\xff", b"").replace(b"\x89", b""))


@given(st.lists(st.tuples(FILLER, st.sampled_from(PICTURES)), max_size=5), st.integers(1, 400))
def test_every_picture_is_found_however_the_bytes_are_cut(parts, size):
    data, splitter = b"".join(itertools.chain(*parts)), PictureSplitter()
    found = [
        each for start in range(0, len(data), size) for each in splitter.feed(data[start : start + size])
    ]
    assert found == [whole for _, whole in parts]


@given(st.lists(st.binary(max_size=8) | st.sampled_from([b"\xff\xd8\xff", b"\xff\xd9", b"\xff\xe0\0"])))
def test_rubbish_gives_only_pieces_of_itself(pieces):
    splitter = PictureSplitter()
    found = [*(each for piece in pieces for each in splitter.feed(piece)), *splitter.rest()]
    assert all(each in b"".join(pieces) for each in found)
    assert sum(map(len, found)) <= sum(map(len, pieces))


def is_let_in(request, scheme):
    kind, _, rest = request.headers.get("Authorization", "").partition(" ")
    if kind != scheme or kind == "Basic":
        return (kind, rest) == (scheme, "YWRtaW46aHVudGVyMg==")

    def md5(*parts):
        return hashlib.md5(":".join(parts).encode()).hexdigest()

    given = parse_keqv_list(parse_http_list(rest))
    counted = given["nc"], given["cnonce"], "auth"
    return given["response"] == md5(md5("admin", "r", "hunter2"), "n", *counted, md5("GET", request.path))


@pytest.mark.parametrize(("scheme", "ending"), [("Basic", ".png"), ("Digest", ".jpg")])
def test_a_single_picture_is_polled_as_one_stream(closing, scheme, ending):
    numbers = itertools.count(10, 10)

    def answer(request):
        if is_let_in(request, scheme):
            request.reply(200, picture(next(numbers), ending), Content_Type=f"image/{ending[1:]}")
        else:
            request.reply(401, b"", WWW_Authenticate=f'{scheme} realm="r", nonce="n", qop="auth"')

    url = closing(WebServer(answer)).url + "/cgi-bin/now?channel=1"
    frames = closing(Feed(url, username="admin", password="hunter2", fps=10)).frames(5)
    assert levels(each.frame for each in frames) == [10, 20, 30, 40, 50]
    assert frames[-1].time - frames[0].time > 0.3
    with pytest.raises(LoginError):
        first_frames(url, username="admin", password="wrong")


def files(folder):
    def answer(request):
        path = folder / request.path[1:]
        request.reply(200, path.read_bytes()) if path.is_file() else request.reply(404, b"")

    return answer


@pytest.mark.parametrize("name", ["a.mp4", "a.flv", "a.ts", "a.m3u8"])
def test_a_file_is_played_once_unless_it_is_said_to_be_live(closing, tmp_path, name):
    generate(tmp_path / name, seconds=0.4)
    url = f"{closing(WebServer(files(tmp_path))).url}/{name}"
    end, count = closing(Feed(url)).end()
    assert (count, end.last, end.problem) == (10, True, None)
    assert not closing(Feed(url, live=True)).end()[0].last


@pytest.mark.parametrize(("name", "share"), [("a.flv", 1), ("a.mkv", 0.5), ("a.ts", 1)])
def test_a_stream_that_hangs_up_is_live_whatever_duration_it_states(closing, tmp_path, name, share):
    data = generate(tmp_path / name, "-g", 5, seconds=1 / share**2).read_bytes()

    def answer(request):
        request.reply()
        request.wfile.write(data[: round(share * len(data))])

    server = closing(WebServer(answer))
    feed = closing(Feed(server.url))
    assert not feed.end()[0].last
    feed.frames(3)
    assert closing(Feed(server.url, live=False)).end()[0].last


@pytest.mark.parametrize("start", [picture(50) * 2, None])
def test_a_silent_connection_is_given_up(closing, tmp_path, start):
    start = start or generate(tmp_path / "a.ts").read_bytes()

    def answer(request):
        request.reply()
        request.wfile.write(start)
        request.rfile.read()

    end, count = closing(Feed(closing(WebServer(answer)).url, timeout=1)).end()
    assert (count > 0, end.last) == (True, False)
    assert "no answer in time" in end.problem


@pytest.fixture
def secure(closing, tmp_path):
    """A server of the files in `tmp_path`, and its certificate."""
    own, key = certificate(tmp_path)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(own, key)
    generate(tmp_path / "a.m3u8")
    return closing(WebServer(files(tmp_path), context)), own


@pytest.mark.parametrize("way", ["redirect", "segment", "playlist"])
def test_a_certificate_is_checked_wherever_it_is_met(closing, tmp_path, secure, way):
    server, own = secure
    playlist = (tmp_path / "a.m3u8").read_bytes().replace(b"a0.ts", f"{server.url}/a0.ts".encode())
    answers = {
        "redirect": lambda request: request.reply(302, b"", Location=f"{server.url}/a0.ts"),
        "segment": lambda request: request.reply(200, playlist),
    }
    url = f"{closing(WebServer(answers[way])).url if way in answers else server.url}/a.m3u8"
    with pytest.raises(SourceError, match="certificate is not trusted"):
        first_frames(url)
    assert not server.requests
    assert len(first_frames(url, ca_file=str(own))[1]) == len(first_frames(url, tls_verify=False)[1]) == 3


def test_a_live_playlist_is_followed(closing, tmp_path, secure):
    command = [needs.program("ffmpeg"), "-v", "error", "-re", "-f", "lavfi", "-i", "testsrc2=size=64x48"]
    with subprocess.Popen([*command, "-g", "10", "-hls_time", "0.4", tmp_path / "live.m3u8"]) as writer:
        try:
            until(lambda: (tmp_path / "live2.ts").exists())
            closing(Feed(f"{secure[0].url}/live.m3u8", ca_file=str(secure[1]))).frames(60)
        finally:
            writer.kill()


@pytest.mark.parametrize("scheme", ["https", "rtsps"])
def test_a_cameras_own_certificate_is_trusted_under_any_name(run, closing, config, tmp_path, scheme):
    own, key, der = tmp_path / "own.pem", tmp_path / "own.key", tmp_path / "own.der"
    request = "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=IPC", "-out", own, "-keyout", key
    subprocess.run([needs.program("openssl"), *request], check=True, capture_output=True)
    der.write_bytes(ssl.PEM_cert_to_DER_cert(own.read_text()))
    camera = run(*config(f'tls = {{ certificate_file = "{own}", key_file = "{key}" }}'))
    url = f"{camera.url}/stream" if scheme == "https" else f"{camera.rtsp}/main"
    assert len(first_frames(url, ca_file=str(der))[1]) == 3
    with pytest.raises(SourceError, match="certificate is not trusted"):
        first_frames(url, ca_file=str(certificate(tmp_path)[0]))


@pytest.mark.parametrize(
    ("name", "words"), [("gone.pem", "no such file"), ("streamer.toml", "no certificate")]
)
def test_check_reads_the_certificate(config, name, words):
    given = config(f'[streams.a]\nsource = "rtsps://camera/"\ncapture.ca_file = "{name}"')
    assert words in streamer("check", *given, status=2).stderr


def test_a_web_page_is_named_as_one(closing):
    with pytest.raises(SourceError, match="it is a web page"):
        first_frames(
            closing(WebServer(lambda request: request.reply(200, b"<!DOCTYPE html><title>Login"))).url
        )


def test_the_body_of_a_redirect_is_not_read(closing):
    sent = []

    def answer(request):
        if request.path == "/picture":
            return request.reply(body=picture(99), Content_Type="image/jpeg")
        request.reply(302, Location="/picture", Content_Length=600 << 20)
        with contextlib.suppress(OSError):
            sent.extend(request.wfile.write(bytes(1 << 20)) for _ in range(600))
        return None

    assert levels(first_frames(closing(WebServer(answer)).url, 1)[1]) == [99]
    assert len(sent) < 50

"""ONVIF cameras as they are: their XML is sloppy, a service may be broken, and some insist on HTTPS."""

import base64
import contextlib
import ssl

import pytest

from streamer.errors import LoginError, SourceError
from streamer.net import soap
from streamer.sources.errors import CertificateError, NotOnvifError
from streamer.sources.onvif.client import stream_address
from tests.support.cameras import RtspServer, pattern
from tests.support.faulty import WebServer
from tests.support.feeds import first_frames, stream_settings
from tests.support.media import certificate

STREAM = "rtsp://127.0.0.1:554/cam?channel=1&subtype=0"
NAME = "主码流"


def camera(spoil=bytes, stream=STREAM, broken=lambda request, name: False, password=None):
    """It has both media services. `broken` may answer in its place."""
    services = [
        {"Namespace": soap.NAMESPACES[prefix], "XAddr": f"http://camera.invalid/{prefix}"}
        for prefix in ("trt", "tr2")
    ]
    answers = {
        "GetSystemDateAndTime": {},
        "GetServices": {"Service": services},
        "GetCapabilities": {"Media": {"XAddr": "http://camera.invalid/trt"}},
        "GetProfiles": {"Profiles": {"@token": "a&b", "Name": NAME}},
        "GetStreamUri": {"Name": NAME, "Uri": stream},
    }

    def answer(request):
        call = soap.parse(request.rfile.read(int(request.headers["Content-Length"])))
        name, nonce = soap.local_name(call.find("{*}Body/*")), base64.b64decode(soap.text_at(call, "Nonce"))
        assert soap.text_at(call, "ProfileToken") in ("", "a&b")
        proof = password and soap.password_digest(nonce, soap.text_at(call, "Created"), password)
        if password and soap.text_at(call, "Password") != proof:
            request.reply(400, soap.envelope({"s:Fault": "ter:NotAuthorized"}))
        elif broken(request, name) is False:
            request.reply(200, spoil(soap.envelope(answers[name])))

    return answer


def asked(server, query="", **keys):
    return stream_address(stream_settings(f"onvif://127.0.0.1:{server.port}{query}", **keys))


def recoded(declared, real):
    return lambda data: data.decode().replace("UTF-8", declared).encode(real, "replace")


def replacing(old, new):
    return lambda data: data.replace(old, new)


SLOPPY = {
    "GBK said to be UTF-8": recoded("UTF-8", "gbk"),
    "UTF-8 said to be UTF-16": recoded("UTF-16", "utf-8"),
    "UTF-16": recoded("UTF-16", "utf-16"),
    "an unknown encoding": recoded("gb-none", "gbk"),
    "an undeclared header": replacing(
        b"<s:Body>", b"<s:Header><wsa:To x:y='1'>a</wsa:To></s:Header><s:Body>"
    ),
    "no prefix declared": replacing(b"xmlns:", b"of-"),
    "a prefix declared twice": replacing(b" xmlns:tt", b" xmlns:tt='a' xmlns:tt"),
    "a bare ampersand": replacing(b"&amp;", b"&"),
    "an entity of HTML": replacing(b"<tt:Name>", b"<tt:Name>&nbsp;&unknown;"),
    "control characters": replacing(b"</tt:Name>", b"\0\1\x1b</tt:Name>"),
    "a wrong end tag": replacing(b"</tt:Name>", b"</tt:name>"),
    "no end": replacing(b"</s:Envelope>", b""),
    "padding": lambda data: b"\xef\xbb\xbf\r\n\0" + data + b"\0\0<junk",
    "a comment": replacing(b"<tt:Uri>", b"<tt:Uri><!-- a & b -->\n"),
    "CDATA": replacing(STREAM.replace("&", "&amp;").encode(), f"<![CDATA[{STREAM}]]>".encode()),
}


@pytest.mark.parametrize("fault", SLOPPY)
def test_sloppy_xml_gives_the_very_address(closing, fault):
    assert asked(closing(WebServer(camera(SLOPPY[fault])))) == STREAM


def test_a_profile_is_known_by_its_name_in_the_declared_encoding(closing):
    assert asked(closing(WebServer(camera(recoded("GB2312", "gbk")))), f"?profile={NAME}") == STREAM


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (replacing(b"<s:Envelope", b'<!DOCTYPE a [<!ENTITY b SYSTEM "b.txt">]><s:Envelope'), "DTD"),
        (replacing(b"<s:Envelope", b'<!DOC\0TYPE a [<!ENTITY b "c">]><s:Envelope'), "DTD"),
        (replacing(b"<s:Body>", b"<s:Body>" + b"<a>" * 31), "deep"),
        (replacing(b"<s:Body>", b"<s:Body>" + b" " * (1 << 20)), "over 1,048,576 bytes"),
        (replacing(b"<s:Body>", b"<s:Body xmlns='%b'>" % (b"a" * 30_000)), "too long"),
        (lambda data: b"<html><body>Log in<br></html>", "not a SOAP envelope"),
        (lambda data: b"", "not well-formed"),
    ],
    ids=range(7),
)
def test_the_limits_hold(closing, spoil, words):
    with pytest.raises(NotOnvifError, match=words):
        asked(closing(WebServer(camera(spoil))))


FAILURES = {
    "a fault": lambda request: request.reply(500, soap.envelope({"s:Fault": {}})),
    "a web page": lambda request: request.reply(404, b"<html>Not found</html>"),
    "an empty answer": lambda request: request.reply(200, soap.envelope({})),
    "no answer": lambda request: None,
}


@pytest.mark.parametrize("failure", FAILURES)
def test_a_broken_service_gives_way_to_the_older_one(closing, failure):
    for failing in ("GetProfiles /tr2", "GetStreamUri /tr2", "GetServices /onvif/device_service"):

        def broken(request, name, failing=failing):
            return f"{name} {request.path}" == failing and FAILURES[failure](request)

        server = closing(WebServer(camera(broken=broken)))
        assert (asked(server), server.requests[-1].path) == (STREAM, "/trt")


def test_a_camera_need_not_tell_the_time(closing):
    def broken(request, name):
        return name == "GetSystemDateAndTime" and request.reply(400, b"")

    server = closing(WebServer(camera(broken=broken)))
    assert (asked(server), server.requests[-1].path) == (STREAM, "/tr2")


def test_a_wrong_password_is_tried_once(closing):
    server = closing(WebServer(camera(password="right")))
    with pytest.raises(LoginError):
        asked(server, username="admin", password="wrong")
    assert len(server.requests) == 2


def redirecting(origin, status=302):
    def answer(request):
        request.rfile.read(int(request.headers["Content-Length"]))
        request.reply(status, b"", Location=origin + request.path)

    return answer


def test_a_redirect_to_https_is_followed_on_the_same_host_and_never_back(closing, tmp_path):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    own, key = certificate(tmp_path)
    context.load_cert_chain(own, key)
    rtsp, login = closing(RtspServer(pattern())), {"username": "admin", "password": "hunter2"}
    secure = closing(WebServer(camera(stream=rtsp.url, password="hunter2"), context))
    for status in (301, 302, 307, 308):
        plain = closing(WebServer(redirecting(f"https://camera.invalid:{secure.port}", status)))
        assert (asked(plain, **login), len(plain.requests)) == (rtsp.url, 1)
    assert len(first_frames(f"onvif://127.0.0.1:{plain.port}", ca_file=str(own), **login)[1]) == 3
    with pytest.raises(SourceError, match="certificate") as refusal:
        asked(plain, ca_file=str(certificate(tmp_path, "other")[0]), **login)
    assert refusal.type is CertificateError
    for origin, words in ((plain.url, "from HTTPS to HTTP"), (secure.url, "without end")):
        secure.answer = redirecting(origin)
        with pytest.raises(SourceError, match=words):
            asked(plain, **login)


@pytest.mark.parametrize("status", [302, 400, 401])
def test_the_body_of_a_redirect_or_a_challenge_is_not_read(closing, status):
    def answer(request):
        challenge = 'Digest realm="a", nonce="b"'
        request.reply(status, Location="/", WWW_Authenticate=challenge, Content_Length=200 << 20)
        with contextlib.suppress(OSError):
            sent.append(sum(request.wfile.write(bytes(1 << 20)) for _ in range(200)))

    sent = []
    with pytest.raises(SourceError, match="without end" if status == 302 else "login"):
        asked(closing(WebServer(answer)), username="admin", password="hunter2")
    assert not sent

"""ONVIF, as a camera and as a client, against Home Assistant's client and a WS-Discovery library."""

import asyncio
import base64
import contextlib
import functools
import re
from datetime import UTC, datetime
from pathlib import Path

import onvif
import pytest
import requests
from hypothesis import given
from hypothesis import strategies as st
from requests.auth import HTTPDigestAuth
from wsdiscovery import QName, Scope
from wsdiscovery.discovery import ThreadedWSDiscovery

from streamer.errors import LoginError, SourceError
from streamer.net import discovery, soap
from tests.support.cameras import RtspServer, pattern
from tests.support.daemon import Daemon, decode_jpeg, settings, streamer
from tests.support.faulty import WebServer
from tests.support.feeds import first_frames
from tests.support.media import first_frame
from tests.support.nodes import add_network_card

CONFIG = """
onvif.enabled = true
auth = { username = "admin", password = "s3cret<&>" }
streams = { gate = {}, "hof.süd".onvif.listen = "127.0.0.1:0" }
[defaults]
source = "demo"
preset = "none"
sub.width = 160
capture = { width = 320, height = 180, fps = 10 }
"""
PASSWORD = "s3cret<&>"


@pytest.fixture(scope="module")
def device(tmp_path_factory):
    folder = tmp_path_factory.mktemp("onvif")
    (folder / "c.toml").write_text(f'state_dir = "."\n{CONFIG}')
    with contextlib.closing(Daemon(folder / "log", "-c", folder / "c.toml")) as daemon:
        yield daemon.await_address()
    assert "Traceback" not in daemon.log


def adopt(port, host="localhost"):
    """What Home Assistant learns: the device's information, and each profile with its two addresses."""

    async def ask():
        camera = onvif.ONVIFCamera(
            host, port, "admin", PASSWORD, str(Path(onvif.__file__).parent / "wsdl"), no_cache=True
        )
        try:
            await camera.update_xaddrs()
            service, media = await camera.create_devicemgmt_service(), await camera.create_media_service()
            assert (await service.GetSystemDateAndTime()).UTCDateTime.Date.Year == datetime.now(UTC).year
            assert (await service.GetNetworkInterfaces())[0].Info.HwAddress
            assert await service.GetScopes()
            assert (await media.GetServiceCapabilities()).SnapshotUri
            assert 2 * len(await media.GetVideoSources()) == len(await media.GetVideoEncoderConfigurations())
            found = []
            for profile in await media.GetProfiles():
                token, setup = (
                    {"ProfileToken": profile.token},
                    {"Stream": "RTP-Unicast", "Transport": {"Protocol": "RTSP"}},
                )
                assert (await media.GetVideoEncoderConfigurationOptions(token)).H264.ResolutionsAvailable
                stream, snapshot = (
                    await media.GetStreamUri({**token, "StreamSetup": setup}),
                    await media.GetSnapshotUri(token),
                )
                found.append((profile, stream.Uri, snapshot.Uri))
            return await service.GetDeviceInformation(), found
        finally:
            await camera.close()

    return asyncio.run(ask())


def post(device, body, header=None, **options):
    data = body if isinstance(body, bytes) else soap.envelope(body, header)
    with requests.Session() as session:
        session.trust_env = False
        return session.post(f"{device.url}/onvif/device_service", data, timeout=20, **options)


def token(nonce, created, password=PASSWORD):
    proof = {"@Type": soap.PASSWORD_DIGEST, "#": soap.password_digest(nonce, created, password)}
    fields = {
        "wsse:Username": "admin",
        "wsse:Password": proof,
        "wsse:Nonce": base64.b64encode(nonce).decode(),
    }
    return {"wsse:Security": {"wsse:UsernameToken": {**fields, "wsu:Created": created}}}


def test_home_assistants_client_lists_the_profiles_and_they_play(device):
    _, found = adopt(device.port)
    assert [profile.Name for profile, _, _ in found] == [
        "gate_main",
        "gate_sub",
        "hof.süd_main",
        "hof.süd_sub",
    ]
    for profile, stream, snapshot in found[:2] + found[3:]:
        size = profile.VideoEncoderConfiguration.Resolution
        assert (stream.split(":")[1], snapshot.split(":")[1]) == ("//localhost", "//localhost")
        played = first_frame("-rtsp_transport", "tcp", "-i", stream.replace("//", "//admin:s3cret%3C%26%3E@"))
        picture = requests.get(
            snapshot, auth=HTTPDigestAuth("admin", PASSWORD), proxies={"http": ""}, timeout=20
        )
        assert played.shape == decode_jpeg(picture.content).shape == (size.Height, size.Width, 3)


def test_a_stream_can_be_a_device_of_its_own(device):
    information, found = adopt(int(re.search(r"its ONVIF device is at \S+:(\d+)", device.log)[1]))
    assert [profile.Name for profile, _, _ in found] == ["hof.süd_main", "hof.süd_sub"]
    assert information.SerialNumber != adopt(device.port)[0].SerialNumber


def test_a_wrong_clock_is_tolerated_and_a_replay_is_not(device):
    call, header = {"tds:GetDeviceInformation": {}}, token(b"once", "1970-01-01T00:00:09Z")
    assert post(device, call, header).status_code == 200
    for refused in (header, token(b"other", "2030-01-01T00:00:00Z", "wrong")):
        assert "ter:NotAuthorized" in post(device, call, refused).text
    assert (post(device, call).status_code, post(device, {"tds:GetSystemDateAndTime": {}}).status_code) == (
        401,
        200,
    )
    digested = post(device, call, auth=HTTPDigestAuth("admin", PASSWORD))
    again = post(device, call, headers={"Authorization": digested.request.headers["Authorization"]})
    assert (digested.status_code, again.status_code) == (200, 401)


def test_a_replayed_token_is_no_wrong_password(run, config):
    device, call, used = run(*config(CONFIG)), {"trt:GetProfiles": {}}, token(b"a", "now")
    assert [post(device, call, used).status_code for _ in range(15)] == [200] + [400] * 14
    assert post(device, call, token(b"b", "now")).status_code == 200


def test_failed_tokens_are_slowed(run, config):
    device, call = run(*config(CONFIG)), {"trt:GetProfiles": {}}
    assert [post(device, call, token(b"a", "now", "wrong")).status_code for _ in range(15)][9::5] == [
        400,
        429,
    ]


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ({"tds:SystemReboot": {}}, "ter:ActionNotSupported"),
        ({"trt:GetStreamUri": {"trt:ProfileToken": "<none>"}}, "ter:NoProfile"),
        (b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "DTD"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'.encode("utf-16"), "DTD"),
        (b"<a>" * 5000, "deep"),
        (b"{}", "not well-formed"),
    ],
    ids=range(6),
)
def test_a_bad_call_gets_a_fault(device, body, words):
    answer = post(device, body, auth=("admin", PASSWORD))
    assert (answer.status_code in (400, 500), words in answer.text) == (True, True)
    assert soap.find_all(soap.parse(answer.content), "Fault")


def test_a_large_call_is_refused_and_onvif_is_off_by_default(device, run):
    assert post(device, b" " * 100_000).status_code == 413
    assert post(run(), {"tds:GetSystemDateAndTime": {}}).status_code == 404


@given(st.text())
def test_text_stays_text(text):
    read = soap.find_all(soap.parse(soap.envelope({"Name": {"@token": text, "#": text}})), "Name")
    assert [(len(each), len(each.get("token"))) for each in read] == [(0, len(text))]


@given(st.lists(st.tuples(st.integers(0, 2000), st.binary(max_size=3)), max_size=3))
def test_a_damaged_answer_to_a_probe_gives_cameras_at_its_sender_or_an_error(damage):
    match = {
        "d:Scopes": "onvif://www.onvif.org/name/Gate%201",
        "d:XAddrs": "http://[::1]/a http://10.0.0.9:81/b",
    }
    data = bytearray(discovery.message("ProbeMatches", {"d:ProbeMatch": match}, "id")[1])
    for place, junk in damage:
        data[-place % len(data) : -place % len(data) + 1] = junk
    with contextlib.suppress(ValueError):
        found = discovery.matches(soap.parse(bytes(data)), "id", "10.0.0.9")
        assert all(camera.source.startswith("onvif://10.0.0.9:") for camera in found.values())


def test_a_second_daemon_takes_the_first_as_its_camera(device, run):
    address = f"onvif://127.0.0.1:{device.port}"
    assert run(address.replace("//", f"//admin:{PASSWORD}@")).await_frames().snapshot().shape == (180, 320, 3)
    login = {"username": "admin", "password": PASSWORD}
    assert first_frames(f"{address}?profile=gate_sub", **login)[1][0].format.width == 160
    with pytest.raises(SourceError, match="no such profile; there are gate_main"):
        first_frames(f"{address}?profile=other", **login)
    with pytest.raises(LoginError):
        first_frames(address, username="admin", password="wrong")


@pytest.mark.parametrize("prefix", ["trt", "tr2"])
def test_a_camera_may_have_a_wrong_clock_and_name_an_address_that_we_cannot_reach(closing, prefix):
    rtsp = closing(RtspServer(pattern(), login=("admin", "hunter2")))
    moment = {"Date": {"Year": 2001, "Month": 1, "Day": 1}, "Time": {"Hour": 5, "Minute": 0, "Second": 0}}
    answers = {
        "GetSystemDateAndTime": {"UTCDateTime": moment},
        "GetServices": {
            "Service": {"Namespace": soap.NAMESPACES[prefix], "XAddr": "http://camera.invalid/media"}
        },
        "GetProfiles": {
            "Profiles": [{"@token": width, "Resolution": {"Width": width}} for width in (160, 320)]
        },
        "GetStreamUri": {"Uri": rtsp.url.replace("127.0.0.1", "camera.invalid")},
    }

    def answer(request):
        call = soap.parse(request.rfile.read(int(request.headers["Content-Length"])))
        name, created = soap.local_name(call.find("{*}Body/*")), soap.text_at(call, "Created")
        proof = soap.password_digest(base64.b64decode(soap.text_at(call, "Nonce")), created, "hunter2")
        is_let_in = created.startswith("2001-01-01T05:00") and soap.text_at(call, "Password") == proof
        assert soap.text_at(call, "ProfileToken") in ("", "320")
        if is_let_in or name == "GetSystemDateAndTime":
            request.reply(200, soap.envelope(answers[name]))
        else:
            request.reply(400, soap.envelope({"s:Fault": "ter:NotAuthorized"}))

    assert len(first_frames(f"onvif://admin:hunter2@127.0.0.1:{closing(WebServer(answer)).port}")[1]) == 3


@pytest.mark.own_network
def test_we_are_found_only_when_enabled_and_only_where_we_listen(run, config):
    add_network_card()
    run = functools.partial(run, *settings(capture__width=160, capture__height=90, capture__fps=1))
    run("--listen", "10.9.0.1:8001", *config("auth.allow_open = true"))
    hidden = run(*config("onvif.enabled = true"))
    run("--listen", "10.9.0.1:8002", *config("auth.allow_open = true\nonvif.enabled = true"))
    search = ThreadedWSDiscovery()
    search.start()
    kind = QName(soap.NAMESPACES["dn"], "NetworkVideoTransmitter", "dp0")
    found = search.searchServices([kind], [Scope("onvif://www.onvif.org/Profile/Streaming")], timeout=3)
    search.stop()
    assert [each.getXAddrs() for each in found] == [["http://10.9.0.1:8002/onvif/device_service"]]
    listed = [line.split()[0] for line in streamer("discover", "--seconds", 2).stdout.splitlines()]
    assert listed == ["onvif://10.9.0.1:8002", f"onvif://127.0.0.1:{hidden.port}"]

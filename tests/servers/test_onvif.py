"""ONVIF, as a camera and as a client, against Home Assistant's client and a WS-Discovery library."""

import asyncio
import base64
import contextlib
import functools
import re
import shutil
import socket
from datetime import UTC, datetime
from pathlib import Path

import av
import onvif
import pytest
import requests
from hypothesis import given
from hypothesis import strategies as st
from requests.auth import HTTPDigestAuth
from wsdiscovery import QName, Scope
from wsdiscovery.discovery import ThreadedWSDiscovery
from zeep.exceptions import Fault

from streamer.config.box import box_name
from streamer.config.stored_login import OWNER, VIEWER, StoredLogin
from streamer.errors import LoginError, SettingsError, SourceError
from streamer.net import discovery, soap
from tests.support.cameras import RtspServer, pattern
from tests.support.daemon import COLD_COMMAND, Daemon, decode_jpeg, settings, streamer
from tests.support.faulty import WebServer
from tests.support.feeds import first_frames
from tests.support.media import first_frame, generate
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
WSDL = Path(onvif.__file__).parent / "wsdl"
RELEASED = Path(__file__).parents[1] / "released" / "04e1348"
AS_RELEASED = [
    "0013098018b652f6b15a44ef84804a7b",
    "02:00:13:09:80:18",
    "65e121bdc93454f4b654a1d26aeaf72f",
    "02:65:e1:21:bd:c9",
]  # what that release said on a host named pi


@pytest.fixture(scope="module")
def device(tmp_path_factory):
    folder = tmp_path_factory.mktemp("onvif")
    (folder / "c.toml").write_text(f'state_dir = "."\n{CONFIG}')
    with contextlib.closing(Daemon(folder / "log", "-c", folder / "c.toml")) as daemon:
        yield daemon.await_address()
    assert "Traceback" not in daemon.log


def asking(port, questions):
    """What `questions` makes of the device and the media service, through Home Assistant's client."""

    async def ask():
        camera = onvif.ONVIFCamera("localhost", port, "admin", PASSWORD, str(WSDL), no_cache=True)
        try:
            await camera.update_xaddrs()
            return await questions(
                await camera.create_devicemgmt_service(), await camera.create_media_service()
            )
        finally:
            await camera.close()

    return asyncio.run(ask())


def adopt(port):
    """What Home Assistant learns: the device's information, and each profile with its two addresses."""

    async def ask(service, media):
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

    return asking(port, ask)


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


def test_a_recorder_that_sets_a_camera_up_is_answered_as_by_one_with_fixed_profiles(device):
    async def refusal(operation, arguments):
        with pytest.raises(Fault) as fault:
            await operation(arguments)
        return [code.localname for code in fault.value.subcodes]

    async def set_up(service, media):
        assert (await service.GetDNS()).FromDHCP is (await service.GetNTP()).FromDHCP is False
        await service.GetNetworkDefaultGateway()
        await service.SetSystemDateAndTime({"DateTimeType": "NTP", "DaylightSavings": False})
        assert await refusal(media.CreateProfile, {"Name": "mine"}) == ["Action", "MaxNVTProfiles"]
        main, sub, *_ = before = await media.GetProfiles()
        named = {"ProfileToken": sub.token}
        assert await refusal(media.DeleteProfile, named) == ["Action", "DeletionOfFixedProfile"]
        for kind in ("VideoSource", "VideoEncoder"):
            own = sub[f"{kind}Configuration"]
            [compatible] = await getattr(media, f"GetCompatible{kind}Configurations")(named)
            assert compatible == own
            await getattr(media, f"Add{kind}Configuration")({**named, "ConfigurationToken": own.token})
            await getattr(media, f"Set{kind}Configuration")({"Configuration": own, "ForcePersistence": True})
        for token, words in ((main.token, "ConfigurationConflict"), ("other", "NoConfig")):
            given = {**named, "ConfigurationToken": token}
            assert words in await refusal(media.AddVideoEncoderConfiguration, given)
        for given in ({}, named, {"ConfigurationToken": "gate"}):
            options = await media.GetVideoSourceConfigurationOptions(given)
            assert (options.BoundsRange.WidthRange.Max, options.VideoSourceTokensAvailable) == (320, ["gate"])
        changed = await media.GetVideoEncoderConfiguration({"ConfigurationToken": sub.token})
        changed.RateControl.BitrateLimit, given = 9999, {"Configuration": changed, "ForcePersistence": True}
        await media.SetVideoEncoderConfiguration(given)
        changed.Resolution.Width = 1920
        assert await refusal(media.SetVideoEncoderConfiguration, given) == ["InvalidArgVal", "ConfigModify"]
        sizes = (
            [each.VideoEncoderConfiguration.Resolution for each in profiles]
            for profiles in (before, await media.GetProfiles())
        )
        assert next(sizes) == next(sizes)
        assert (await media.GetAudioSources(), main.AudioSourceConfiguration) == ([], None)

    asking(device.port, set_up)


def test_profiles_list_the_sound_that_rtsp_carries(run, config, tmp_path):
    # The camera's codec and rate; then what RTSP makes of that, and ONVIF's name for it.
    sounds = [
        ("pcm_alaw", 8000, "pcm_alaw", "G711"),
        ("aac", 16000, "aac", "AAC"),
        ("mp3", 48000, "aac", "AAC"),
    ]
    text = f'onvif.enabled = true\nauth = {{ username = "admin", password = "{PASSWORD}" }}\n'
    for codec, hertz, _, _ in sounds:
        clip = generate(tmp_path / f"{codec}.mkv", "-f", "lavfi", "-i", f"sine=r={hertz}", "-c:a", codec)
        text += f'streams.{codec} = {{ source = "{clip}", loop = true, preset = "none" }}\n'
    daemon = run(*config(text + f'streams.muted = {{ source = "{clip}", loop = true, audio = false }}'))

    async def listen(service, media):
        *profiles, _, muted = await media.GetProfiles()
        sources = {each.token: each.Channels for each in await media.GetAudioSources()}
        assert (muted.AudioEncoderConfiguration, len(sources)) == (None, 3)
        assert len(await media.GetAudioEncoderConfigurations()) == 3
        for profile, (codec, hertz, carried, encoding) in zip(profiles[1::2], sounds, strict=True):
            address = f"{daemon.rtsp}/{codec}/sub".replace("//", "//admin:s3cret%3C%26%3E@")
            with av.open(address, options={"rtsp_transport": "tcp", "analyzeduration": "1"}) as played:
                heard, listed = played.streams.audio[0].codec_context, profile.AudioEncoderConfiguration
                assert (heard.name, heard.sample_rate) == (carried, hertz)
                assert sources[profile.AudioSourceConfiguration.SourceToken] == heard.channels
            assert (listed.Encoding, listed.SampleRate * 1000) == (encoding, hertz)
            options = await media.GetAudioEncoderConfigurationOptions({"ProfileToken": profile.token})
            assert options.Options[0].Encoding == encoding
            await media.SetAudioEncoderConfiguration({"Configuration": listed, "ForcePersistence": True})

    asking(daemon.port, listen)


@pytest.mark.own_network
def test_a_box_has_its_own_identity_and_keeps_it_through_a_renaming_and_an_upgrade(run, config, tmp_path):
    def identities(box, host):
        """The serial numbers and MAC addresses of the whole, and of a stream that is a device of its own."""
        named = ["unshare", "--uts", "sh", "-c", 'hostname "$0" && exec "$@"', host, *COLD_COMMAND]
        text = f'state_dir = "{tmp_path / box}"\nonvif.enabled = true\n'
        text += '[streams.gate]\nsource = "demo"\npreset = "none"\nonvif.listen = "127.0.0.1:8091"'
        with contextlib.closing(run("--listen", "127.0.0.1:8080", *config(text), command=named)) as daemon:
            found = []
            for daemon.url in ("http://127.0.0.1:8080", "http://127.0.0.1:8091"):
                for call, key in (
                    ("GetDeviceInformation", "SerialNumber"),
                    ("GetNetworkInterfaces", "HwAddress"),
                ):
                    found.append(soap.text_at(soap.parse(post(daemon, {f"tds:{call}": {}}).content), key))
            return found

    (tmp_path / "upgraded").mkdir()
    shutil.copy(RELEASED / "login.state", tmp_path / "upgraded")
    new = identities("new", "pi")
    assert (identities("upgraded", "pi"), len({*new, *AS_RELEASED})) == (AS_RELEASED, 8)
    assert identities("new", "renamed") == new


@pytest.mark.parametrize("trace", ["login.state", "cameras.state", "0123456789abcdef/main.json", "upgraded"])
def test_only_a_box_that_served_onvif_before_an_upgrade_keeps_its_hosts_name(tmp_path, trace):
    new, old, without_onvif = (tmp_path / name for name in ("new", "old", "without"))
    StoredLogin(str(new), OWNER).make()  # as the installer does, before the first start
    for folder in (new, old, without_onvif):
        (folder / trace).parent.mkdir(parents=True, exist_ok=True)
        (folder / trace).touch()
        StoredLogin(str(folder), VIEWER).make()
    assert box_name(old, True) == socket.gethostname() not in (box_name(new, True), box_name(without_onvif))
    assert box_name(new) != box_name(without_onvif)
    (old / "identity.state").write_text('{"version": 1}')  # as the docs advise for a copy
    assert socket.gethostname() != box_name(old, True) == box_name(old, True)
    (old / "identity.state").write_text('{"vers')
    with pytest.raises(SettingsError, match="damaged"):
        box_name(old, True)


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

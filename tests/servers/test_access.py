import contextlib
import hashlib
import http.client
import re
import socket
import ssl

import pytest

from streamer.config.load import CommandLine, load_config
from streamer.errors import SettingsError
from streamer.servers.login_limit import LoginLimit, TooManyLoginsError
from tests.support.daemon import basic, reload, settings, until, with_fault
from tests.support.media import certificate, first_frame
from tests.support.players import BareClient

SMALL = settings(capture__width=320, capture__height=180)
LOGINS = """
auth.username = "owner"
auth.password = "pässword"
auth.read_only = { username = "guest", password = "look" }
"""
SETTINGS = "/api/streams/main/settings"
READABLE = [
    "/",
    "/console/main.js",
    "/snapshot",
    "/stream",
    "/?action=snapshot",
    "/metrics",
    "/api/status",
    "/api/schema",
    SETTINGS,
    "/console/streams/main/frame",
]
CHANGING = [(SETTINGS, b"{}", "PATCH"), (SETTINGS, None, "DELETE"), ("/api/streams/main/tuning", b"", "POST")]


def statuses(daemon, requests, headers):
    found = set()
    for request in requests:
        with daemon.open(*([request] if isinstance(request, str) else request), headers=headers) as response:
            found.add(response.status)
    return found


def test_one_login_does_all_and_the_other_only_looks(run, config):
    daemon = run(*SMALL, *config(LOGINS))
    assert statuses(daemon, READABLE + CHANGING, {}) == {401}
    for stranger in (basic("owner:look"), basic(":"), {"Authorization": "Basic !"}):
        assert statuses(daemon, [READABLE[0], CHANGING[0]], stranger) == {401}
    assert statuses(daemon, READABLE + CHANGING, basic("owner:pässword")) == {200}
    assert statuses(daemon, READABLE, basic("guest:look")) == {200}
    assert statuses(daemon, CHANGING, basic("guest:look")) == {403}
    assert statuses(daemon, ["/healthz", "/readyz"], {}) == {200}


def test_other_web_sites_are_kept_out(run, config):
    daemon = run(
        *SMALL,
        *config('http = { allowed_hosts = ["cams.example"], allowed_origins = ["https://wall.example"] }'),
    )
    foreign = [
        {"Host": "evil.example"},
        {"Host": "127.0.0.1.evil.example:80"},
        {"Origin": "http://evil.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "https://wall.example.evil.example"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "image"},
    ]
    for headers in foreign:
        assert statuses(daemon, READABLE + CHANGING, headers) == {403}, headers
    for headers in (
        {"Origin": daemon.url},
        {"Host": "localhost:1"},
        {"Host": "[::1]:80"},
        {"Host": "cams.example"},
    ):
        assert statuses(daemon, READABLE + CHANGING, headers) == {200}, headers
    assert statuses(daemon, READABLE, {"Origin": "https://wall.example"}) == {200}
    assert statuses(daemon, CHANGING, {"Origin": "https://wall.example"}) == {403}


def test_a_host_without_its_port_works_and_lets_no_page_on_another_port_change_anything(run):
    daemon, proxied = run(*SMALL), {"Host": "localhost", "Origin": "http://localhost:8000"}
    assert statuses(daemon, READABLE + CHANGING[:2], proxied) == {200}
    for proof in ({"Content-Type": "application/json"}, {"Sec-Fetch-Site": "same-origin"}):
        assert statuses(daemon, CHANGING, proxied | proof) == {200}
    assert statuses(daemon, CHANGING[2:], proxied) == {403}  # any page's form can send that
    assert "Access-Control-Allow-Origin" not in daemon.open(SETTINGS, None, "OPTIONS", proxied).headers
    for other in ({"Sec-Fetch-Site": "same-site"}, {"Origin": "http://localhost.example:8000"}):
        assert statuses(daemon, READABLE + CHANGING, proxied | other) == {403}


def test_limits_are_answered_with_a_refusal(run, closing, config):
    daemon = run(*SMALL, *config("http.max_clients = 2"))
    assert daemon.open(SETTINGS, b" " * 70000, "PATCH").status == 413
    assert daemon.open("/", headers={"Cookie": "x" * 9000}).status == 400
    for _ in range(2):
        closing(daemon.open("/stream"))
    refused = daemon.open("/stream")
    assert (refused.status, b"http.max_clients" in refused.read()) == (503, True)
    idle = [closing(socket.create_connection(("127.0.0.1", daemon.port), 20)) for _ in range(64)]
    until(lambda: daemon.open("/healthz").status == 503)
    assert idle[0].recv(1) == b""
    until(lambda: daemon.open("/healthz").status == 200)


def test_tls_covers_http_and_rtsp(run, config, tmp_path):
    trusted, _ = certificate(tmp_path)
    daemon = run(*SMALL, *config('tls = { certificate_file = "localhost.crt", key_file = "localhost.key" }'))
    connection = http.client.HTTPSConnection(
        "127.0.0.1", daemon.port, context=ssl.create_default_context(cafile=trusted)
    )
    connection.request("GET", "/snapshot")
    assert connection.getresponse().read(2) == b"\xff\xd8"
    assert (daemon.url[:6], daemon.rtsp[:6]) == ("https:", "rtsps:")
    assert first_frame("-i", f"{daemon.rtsp}/main").shape == (180, 320, 3)


@pytest.mark.parametrize(
    "given",
    [
        {"listen": "0.0.0.0:8080"},
        {"rtsp_listen": "[::]:8554"},
        {"outputs": ["zmq+tcp://*:5555"]},
        {"source": "zmq+tcp://0.0.0.0:5555?mode=reqrep"},
    ],
)
def test_an_open_door_to_the_network_must_be_asked_for(config, given):
    with pytest.raises(SettingsError, match=r"open to the network.*auth\.allow_open"):
        load_config(CommandLine(**given))
    assert load_config(CommandLine(config("auth.allow_open = true")[1], **given))


def test_with_a_login_it_may_listen_on_the_network(config):
    assert load_config(CommandLine(config(LOGINS)[1], listen="0.0.0.0:8080")).daemon.auth.is_required


def test_failed_logins_slow_their_address_on_both_servers_and_no_other(run, config, closing):
    daemon = run(*SMALL, *config(LOGINS))
    client = closing(BareClient(f"{daemon.rtsp}/main"))
    assert {client.ask("DESCRIBE", **basic("owner:guess"))[0] for _ in range(5)} == {401}
    answers = [daemon.open("/api/status", headers=basic("owner:guess")).status for _ in range(30)]
    assert (answers[:5], answers.count(429) > 20) == ([401] * 5, True)
    assert 503 in [client.ask("DESCRIBE", **basic("owner:guess"))[0] for _ in range(3)]
    assert "too many have failed from 127.0.0.1" in daemon.log
    other = closing(http.client.HTTPConnection("127.0.0.1", daemon.port, source_address=("127.0.0.2", 0)))
    other.request("GET", "/api/status", headers=basic("guest:look"))
    assert other.getresponse().status == 200


def test_a_slowed_address_gets_one_attempt_in_six_seconds():
    now, attempts = 0, 0
    limit = LoginLimit(lambda: now)
    for now in range(601):  # noqa: B007
        with contextlib.suppress(TooManyLoginsError):
            while limit.attempt("a", lambda: None) is None:
                attempts += 1
    assert attempts == 10 + 100


def test_the_limit_on_silence_covers_the_tls_handshake(run, config, closing, tmp_path):
    own, key = certificate(tmp_path)
    brief = with_fault("import streamer.servers.listeners as listeners; listeners.GREETING_SECONDS = 0.5")
    daemon = run(
        *SMALL, *config(f'tls = {{ certificate_file = "{own}", key_file = "{key}" }}'), command=brief
    )
    for port in (daemon.port, int(daemon.rtsp.rpartition(":")[2])):
        with contextlib.suppress(ConnectionResetError):
            assert closing(socket.create_connection(("127.0.0.1", port), timeout=20)).recv(1) == b""


@pytest.mark.parametrize("field", ["", 'nonce="{}", '], ids=["nonce left out", "nonce given"])
def test_no_form_of_digest_gets_more_than_ten_guesses(run, config, closing, field):
    def md5(text):
        return hashlib.md5(text.encode()).hexdigest()

    client = closing(BareClient(url := f"{run(*SMALL, *config(LOGINS)).rtsp}/main"))
    nonce = re.search(r'nonce="(\w+)"', client.ask("DESCRIBE")[1])[1]

    def guess(password):
        response = md5(f"{md5(f'guest:streamer:{password}')}:{nonce}:{md5(f'DESCRIBE:{url}')}")
        login = f'Digest username="guest", {field.format(nonce)}uri="{url}", response="{response}"'
        return client.ask("DESCRIBE", Authorization=login)[0]

    assert guess("look") == (200 if field else 401)
    assert 200 not in [guess(password) for password in (*range(30), "look")]


def test_a_reload_takes_up_a_renewed_certificate(run, config, tmp_path):
    text = (
        'tls = { certificate_file = "localhost.crt", key_file = "localhost.key" }\nstreams.a.source = "demo"'
    )
    certificate(tmp_path)
    daemon = run(*SMALL, *config(text))
    renewed = certificate(tmp_path)[0].read_text()
    reload(daemon, config, text)
    until(lambda: ssl.get_server_certificate(("127.0.0.1", daemon.port)) == renewed)

"""Added cameras are kept from link-local addresses. Those here belong to mocks, in a network of our own."""

import contextlib
import ctypes
import json
import re
import select
import socket
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from streamer.errors import SourceError
from streamer.net import soap
from streamer.net.connect_filter import filter_connections
from streamer.net.reach import guard_this_thread
from streamer.net.srt import libsrt
from tests.support.cameras import RtspServer, pattern
from tests.support.daemon import until
from tests.support.faulty import RtspRelay, WebServer
from tests.support.feeds import first_frames
from tests.support.nodes import ip

pytestmark = pytest.mark.own_network
MOCK, NAME_SERVER, PORT = "169.254.77.7", "169.254.77.53", 9000


def link_local_mock(closing):
    """Its sockets, on which nothing may arrive."""
    for address in (f"{MOCK}/32", f"{NAME_SERVER}/32", "fe80::77/128 nodad"):
        ip(f"address add {address} dev lo")
    datagrams = closing(socket.socket(type=socket.SOCK_DGRAM))
    datagrams.bind((MOCK, PORT))
    return [
        datagrams,
        closing(socket.create_server(("::", PORT), family=socket.AF_INET6, dualstack_ipv6=True)),
    ]


def has_been_reached(sockets):
    return bool(select.select(sockets, [], [], 0)[0])


def redirecting(camera, target):
    return RtspRelay(camera, refuse=lambda request: f"302 Moved\r\nLocation: {target}")


def test_a_redirect_within_rtsp_is_followed_but_not_to_a_link_local_address(closing, run):
    mock, camera = link_local_mock(closing), closing(RtspServer(pattern()))
    harmless = closing(redirecting(camera, camera.url)).url
    for transport in ("tcp", "udp"):
        assert len(first_frames(harmless, guarded=True, rtsp_transport=transport)[1]) == 3
    for host in (MOCK, f"[::ffff:{MOCK}]", "[fe80::77%lo]"):
        relay = closing(redirecting(camera, f"rtsp://{host}:{PORT}/a"))
        with pytest.raises(SourceError, match="link-local"):
            first_frames(relay.url, guarded=True, timeout=1)
    stream = {"Profiles": {"@token": "1"}, "Uri": relay.url}
    asked = closing(WebServer(lambda request: request.reply(200, soap.envelope(stream))))
    daemon = run()
    for name, source in (("a", relay.url), ("b", f"onvif://127.0.0.1:{asked.port}")):
        given = json.dumps({"name": name, "source": source}).encode()
        assert daemon.open("/api/streams", given).status == 201
        until(lambda: "link-local" in (daemon.stream(name)["error"] or ""))  # noqa: B023
    assert "link-local" in json.load(daemon.open("/api/probe", given))["error"]
    assert not has_been_reached(mock)
    with pytest.raises(SourceError, match="no answer"):  # a stream of the config may go there
        first_frames(relay.url, timeout=0.5)
    assert has_been_reached(mock)


class FickleNames:
    """A name server on a link-local address, as clouds have."""

    def __init__(self, folder):
        self.ordinary = 0  # answers that are left before it names the mock
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind((NAME_SERVER, 53))
        (folder / "resolv.conf").write_text(f"nameserver {NAME_SERVER}\n")
        subprocess.run(["mount", "--bind", folder / "resolv.conf", "/etc/resolv.conf"], check=True)
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self):
        while True:
            query, peer = self._socket.recvfrom(512)
            question, record = query[12 : query.index(0, 12) + 5], b""
            if question.endswith(b"\0\1\0\1"):  # for IPv4
                address = socket.inet_aton("127.0.0.1" if self.ordinary > 0 else MOCK)
                record, self.ordinary = b"\xc0\x0c\0\1\0\1\0\0\0\0\0\4" + address, self.ordinary - 1
            head = query[:2] + b"\x81\x80\0\1" + bool(record).to_bytes(2) + bytes(4)
            self._socket.sendto(head + question + record, peer)


def test_a_name_that_resolves_anew_reaches_no_link_local_address(closing, tmp_path):
    mock, names = link_local_mock(closing), FickleNames(tmp_path)
    for scheme in ("rtsp", "rtsps", "onvif", "http", "https", "rtmp", "rtmps", *["srt"] * bool(libsrt())):
        names.ordinary = 2 if scheme.startswith("http") else 1  # as often as the name is checked
        with pytest.raises(SourceError, match="link-local"):
            first_frames(f"{scheme}://camera.test:{PORT}/a/b", guarded=True, timeout=1)
        assert (names.ordinary < 0, has_been_reached(mock)) == (True, False), scheme


def test_no_datagram_goes_to_a_link_local_address_that_a_camera_names_as_its_sender(closing):
    class Misdirecting(RtspRelay):
        def pieces(self, stream):
            named = f"server_port={PORT}-{PORT + 1};source={MOCK}".encode()
            return (re.sub(rb"server_port=[0-9-]+", named, piece) for piece in super().pieces(stream))

    mock, relay = link_local_mock(closing), closing(Misdirecting(closing(RtspServer(pattern()))))
    for is_guarded in (True, False):
        with contextlib.suppress(SourceError):
            first_frames(relay.url, guarded=is_guarded, rtsp_transport="udp", timeout=0.5)
        assert has_been_reached(mock) != is_guarded


def test_the_guard_is_made_once_ends_with_its_thread_and_binds_no_other(closing, caplog):
    def used():
        return threading.active_count(), psutil.Process().num_fds()

    def reconnect():
        guard_this_thread()
        with socket.socket(type=socket.SOCK_DGRAM) as trial:
            return trial.connect_ex(("127.0.0.1", PORT)), bool(trial.connect_ex((MOCK, PORT))), used()

    def nested():
        filter_connections(lambda address, port: True)  # as LXD and WSL do, and there can be only one
        return reconnect()[:2]

    link_local_mock(closing)
    ctypes.CDLL(None).prctl(4, 0)  # not dumpable, like a Python that may bind port 554 by setcap
    threads, descriptors = used()
    with ThreadPoolExecutor(1) as thread:
        seen = {thread.submit(reconnect).result() for _ in range(50)}
        assert seen == {(0, True, (threads + 2, descriptors + 2))}
        socket.create_connection((MOCK, PORT)).close()
    with ThreadPoolExecutor(1) as thread:
        assert thread.submit(nested).result() == (0, False)
    assert "only by its name" in caplog.text
    until(lambda: used() == (threads, descriptors))

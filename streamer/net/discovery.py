"""Looking for ONVIF cameras on the local networks, by WS-Discovery."""

import contextlib
import select
import socket
import time
import uuid
from dataclasses import dataclass
from urllib.parse import quote, unquote, urlsplit
from xml.etree.ElementTree import Element

from streamer.net import soap
from streamer.net.addresses import joined_address
from streamer.net.interfaces import own_interfaces

GROUP, PORT = "239.255.255.250", 3702
MAX_DATAGRAM = 32768
DEVICE_PATH = "/onvif/device_service"
_ROUNDS = 2  # since a datagram may be lost
_MAX_CAMERAS = 1024


@dataclass(frozen=True)
class FoundCamera:
    source: str  # an onvif:// address
    name: str
    hardware: str


def message(action: str, body: soap.Content, relates_to: str | None = None) -> tuple[str, bytes]:
    """A message's id, and its bytes."""
    identity = uuid.uuid4().urn
    header: dict[str, object] = {"a:MessageID": identity, "a:Action": f"{soap.NAMESPACES['d']}/{action}"}
    if relates_to is None:
        header["a:To"] = "urn:schemas-xmlsoap-org:ws:2005:04:discovery"
    else:
        header |= {"a:To": f"{soap.NAMESPACES['a']}/role/anonymous", "a:RelatesTo": relates_to}
        header["d:AppSequence"] = {"@InstanceId": int(time.time()), "@MessageNumber": 1}
    return identity, soap.envelope({f"d:{action}": body}, header)


def discover(seconds: float) -> list[FoundCamera]:
    """The cameras that answer within that time."""
    identity, probe = message("Probe", {"d:Types": "dn:NetworkVideoTransmitter"})
    found: dict[str, FoundCamera] = {}
    with contextlib.ExitStack() as stack:
        senders = []
        for interface in own_interfaces():
            with contextlib.suppress(OSError):  # it is down
                sender = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
                sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, interface.ip.packed)
                sender.bind((str(interface.ip), 0))
                senders.append(sender)
        for _ in range(_ROUNDS):
            for sender in senders:
                with contextlib.suppress(OSError):
                    sender.sendto(probe, (GROUP, PORT))
            deadline = time.monotonic() + seconds / _ROUNDS
            while (left := deadline - time.monotonic()) > 0 and len(found) < _MAX_CAMERAS:
                for sender in select.select(senders, [], [], left)[0]:
                    with contextlib.suppress(OSError, ValueError):
                        data, (host, _) = sender.recvfrom(MAX_DATAGRAM)
                        found = matches(soap.parse(data), identity, host) | found
    return sorted(set(found.values()), key=lambda camera: camera.source)


def matches(answer: Element, probe: str, host: str) -> dict[str, FoundCamera]:
    """The cameras in an answer from `host`, by their identity. They are reached where they answered from."""
    found = {}
    for match in (
        soap.find_all(answer, "ProbeMatch") if soap.text_at(answer, "RelatesTo") in (probe, "") else ()
    ):
        addresses = [urlsplit(each) for each in soap.text_at(match, "XAddrs").split()]
        if address := min(
            addresses, key=lambda each: (each.scheme != "http", each.hostname != host), default=None
        ):
            path = "" if address.path == DEVICE_PATH else quote(address.path)
            scopes = {
                each.split("/")[3]: each
                for each in soap.text_at(match, "Scopes").split()
                if each.count("/") > 3
            }
            name, hardware = (
                unquote(scopes.get(key, "").rpartition("/")[2])[:64] for key in ("name", "hardware")
            )
            source = f"onvif://{joined_address(host, address.port or 80)}{path}"
            # Clones share one identity, and one daemon answers on each of our interfaces.
            found[f"{soap.text_at(match, 'Address')} {_network_of(host)}"] = FoundCamera(
                source, name, hardware
            )
    return found


def _network_of(host: str) -> str:
    return "here" if host in (str(each.ip) for each in own_interfaces()) else host

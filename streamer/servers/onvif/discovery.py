"""Answering WS-Discovery probes, on those networks where a device listens and on no other."""

import asyncio
import contextlib
import socket
from collections.abc import Sequence
from ipaddress import IPv4Address, IPv4Interface
from xml.etree.ElementTree import Element

from streamer.errors import cause_of
from streamer.logs import warn_once
from streamer.net import soap
from streamer.net.discovery import DEVICE_PATH, GROUP, MAX_DATAGRAM, PORT, message
from streamer.net.interfaces import own_interfaces
from streamer.servers.onvif.device import Device

_TYPES = {"NetworkVideoTransmitter": "dn", "Device": "tds"}
_IP_MULTICAST_ALL = 49  # Linux's; without it, a socket gets what comes on any interface
_LOOK_SECONDS = 30.0  # between looks for addresses that have come or gone


class DiscoveryServer:
    def __init__(self) -> None:
        self._devices: Sequence[Device] = ()
        self._open: dict[IPv4Interface, contextlib.ExitStack] = {}
        self._timer: asyncio.TimerHandle | None = None

    def announce(self, devices: Sequence[Device]) -> None:
        """Answer for these devices from now on."""
        self._devices = devices
        wanted = [each for each in own_interfaces() if self._devices_on(each)] if devices else []
        for interface in self._open.keys() - wanted:
            self._open.pop(interface).close()
        for interface in wanted - self._open.keys():
            try:
                self._open[interface] = self._listen(interface)
            except OSError as error:
                warn_once(f"recorders cannot find us by searching at {interface.ip}: {cause_of(error)}")
        if self._timer:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_later(_LOOK_SECONDS, self.announce, devices)

    def _devices_on(self, interface: IPv4Interface) -> list[Device]:
        return [device for device in self._devices if device.host in ("0.0.0.0", "::", str(interface.ip))]

    def _listen(self, interface: IPv4Interface) -> contextlib.ExitStack:
        loop = asyncio.get_running_loop()
        with contextlib.ExitStack() as stack:
            own, group = (
                stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM)) for _ in range(2)
            )
            group.setsockopt(socket.IPPROTO_IP, _IP_MULTICAST_ALL, 0)
            group.setsockopt(
                socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, socket.inet_aton(GROUP) + interface.ip.packed
            )
            for each, address in ((own, str(interface.ip)), (group, GROUP)):
                each.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                each.setblocking(False)
                each.bind((address, PORT))
                loop.add_reader(each, self._receive, each, own, interface)
                stack.callback(loop.remove_reader, each)
            return stack.pop_all()

    def _receive(self, receiver: socket.socket, sender: socket.socket, interface: IPv4Interface) -> None:
        with contextlib.suppress(OSError, ValueError):
            data, peer = receiver.recvfrom(MAX_DATAGRAM)
            # Answering a stranger's address would let anybody use us to flood it.
            if IPv4Address(peer[0]) not in interface.network and not interface.is_loopback:
                return
            request = soap.parse(data)
            for device in self._devices_on(interface):
                if any(_is_sought(device, probe) for probe in soap.find_all(request, "Probe")):
                    match = {"d:ProbeMatch": _description(device, interface)}
                    sender.sendto(
                        message("ProbeMatches", match, soap.text_at(request, "MessageID")[:256])[1], peer
                    )


def _is_sought(device: Device, probe: Element) -> bool:
    types, scopes = (soap.text_at(probe, name).split() for name in ("Types", "Scopes"))
    return all(each.rpartition(":")[2] in _TYPES for each in types) and all(
        any(f"{own}/".startswith(f"{each.rstrip('/')}/") for own in device.scopes) for each in scopes
    )


def _description(device: Device, interface: IPv4Interface) -> soap.Content:
    scheme = "https" if device.daemon.settings.tls.certificate_file else "http"
    return {
        "a:EndpointReference": {"a:Address": device.identity.urn},
        "d:Types": " ".join(f"{prefix}:{name}" for name, prefix in _TYPES.items()),
        "d:Scopes": " ".join(device.scopes),
        "d:XAddrs": f"{scheme}://{interface.ip}:{device.port}{DEVICE_PATH}",
        "d:MetadataVersion": 1,
    }

"""An ONVIF device: who it is, and its device service."""

import socket
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from urllib.parse import quote
from xml.etree.ElementTree import Element

from streamer import __version__
from streamer.net import soap
from streamer.net.addresses import joined_address
from streamer.net.discovery import DEVICE_PATH
from streamer.servers.status import DaemonStatus
from streamer.stream.live import LiveStream

MEDIA_PATH = "/onvif/media_service"
STREAMING = {"RTPMulticast": False, "RTP_TCP": True, "RTP_RTSP_TCP": True}
_VERSION = {"Major": 2, "Minor": 40}


@dataclass(frozen=True)
class Device:
    """The daemon with all its streams, or with `only` one of them."""

    daemon: DaemonStatus
    box: str  # the stored name of this machine
    host: str  # on which it listens
    port: int
    only: str | None = None

    @property
    def streams(self) -> list[LiveStream]:
        return [stream.live for name, stream in self.daemon.streams.items() if self.only in (None, name)]

    @property
    def identity(self) -> uuid.UUID:
        """It stays the same across restarts and renamings, since a recorder knows its cameras by it."""
        return uuid.uuid5(uuid.NAMESPACE_URL, f"streamer://{self.box}:{self.port}/{self.only or ''}")

    @property
    def scopes(self) -> list[str]:
        name = quote(self.only or f"streamer on {socket.gethostname()}", safe="")
        # Clients such as Home Assistant list only those devices that have the last.
        paths = "type/video_encoder", f"name/{name}", "hardware/streamer", "Profile/Streaming"
        return [f"onvif://www.onvif.org/{path}" for path in paths]


@dataclass(frozen=True)
class Call:
    """One request to a device."""

    device: Device
    arguments: Element
    origin: str  # the scheme, host and port by which the client reached us
    host: str

    @property
    def rtsp_origin(self) -> str:
        daemon = self.device.daemon
        if not daemon.rtsp_port:
            raise FaultError("s:Receiver", ["Action"], "the RTSP server is not running; see the log")
        return f"{daemon.rtsp_scheme}://{joined_address(self.host, daemon.rtsp_port)}"


class FaultError(Exception):
    def __init__(self, code: str, subcodes: list[str], reason: str) -> None:
        super().__init__(reason)
        self.code, self.subcodes = code, subcodes


Operation = Callable[[Call], soap.Content]


def _time(call: Call) -> soap.Content:
    now = datetime.now(UTC)
    moment = {
        "Time": {"Hour": now.hour, "Minute": now.minute, "Second": now.second},
        "Date": {"Year": now.year, "Month": now.month, "Day": now.day},
    }
    zone = {"DateTimeType": "NTP", "DaylightSavings": False, "TimeZone": {"TZ": "UTC0"}}
    return {"tds:SystemDateAndTime": {**zone, "UTCDateTime": moment, "LocalDateTime": moment}}


def _capabilities(call: Call) -> soap.Content:
    system = dict.fromkeys(
        (
            "DiscoveryResolve",
            "DiscoveryBye",
            "RemoteDiscovery",
            "SystemBackup",
            "SystemLogging",
            "FirmwareUpgrade",
        ),
        False,
    )
    return {
        "tds:Capabilities": {
            "Device": {
                "XAddr": call.origin + DEVICE_PATH,
                "System": {**system, "SupportedVersions": _VERSION},
            },
            "Media": {"XAddr": call.origin + MEDIA_PATH, "StreamingCapabilities": STREAMING},
        }
    }


def _services(call: Call) -> soap.Content:
    return {
        "tds:Service": [
            {
                "tds:Namespace": soap.NAMESPACES[prefix],
                "tds:XAddr": call.origin + path,
                "tds:Version": _VERSION,
            }
            for prefix, path in (("tds", DEVICE_PATH), ("trt", MEDIA_PATH))
        ]
    }


def _information(call: Call) -> soap.Content:
    return {
        "tds:Manufacturer": "streamer",
        "tds:Model": call.device.only or "streamer",
        "tds:FirmwareVersion": __version__,
        "tds:SerialNumber": call.device.identity.hex,
        "tds:HardwareId": "streamer",
    }


def _interfaces(call: Call) -> soap.Content:
    """Clients tell devices apart by their MAC address, so each gets one of the locally administered range."""
    info = {"Name": "streamer", "HwAddress": (b"\2" + call.device.identity.bytes[:5]).hex(":")}
    return {"tds:NetworkInterfaces": {"@token": "streamer", "Enabled": True, "Info": info}}


def _protocols(call: Call) -> soap.Content:
    ports = {call.origin.partition(":")[0].upper(): call.device.port, "RTSP": call.device.daemon.rtsp_port}
    return {
        "tds:NetworkProtocols": [
            {"Name": name, "Enabled": True, "Port": port} for name, port in ports.items() if port
        ]
    }


OPEN_OPERATIONS = ("GetSystemDateAndTime", "GetCapabilities", "GetServices", "GetServiceCapabilities")
OPERATIONS: dict[str, Operation] = {
    "GetSystemDateAndTime": _time,
    "GetCapabilities": _capabilities,
    "GetServices": _services,
    "GetServiceCapabilities": lambda call: {
        "tds:Capabilities": {
            "tds:Network": {},
            "tds:Security": {"@UsernameToken": True, "@HttpDigest": True},
            "tds:System": {},
        }
    },
    "GetDeviceInformation": _information,
    "GetScopes": lambda call: {
        "tds:Scopes": [{"ScopeDef": "Fixed", "ScopeItem": scope} for scope in call.device.scopes]
    },
    "GetHostname": lambda call: {
        "tds:HostnameInformation": {"FromDHCP": False, "Name": socket.gethostname()}
    },
    "GetNetworkInterfaces": _interfaces,
    "GetNetworkProtocols": _protocols,
    "GetDNS": lambda call: {"tds:DNSInformation": {"FromDHCP": False}},
    "GetNTP": lambda call: {"tds:NTPInformation": {"FromDHCP": False}},
    "GetNetworkDefaultGateway": lambda call: {"tds:NetworkGateway": {}},
    # The clock is the machine's. A recorder sets each camera's, and gives up on one that refuses.
    "SetSystemDateAndTime": lambda call: {},
    "SetNTP": lambda call: {},
    "GetDiscoveryMode": lambda call: {"tds:DiscoveryMode": "Discoverable"},
    "GetEndpointReference": lambda call: {"tds:GUID": call.device.identity},
}

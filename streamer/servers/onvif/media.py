"""The media service, which answers as a camera with fixed profiles does."""

from functools import partial
from typing import NoReturn
from urllib.parse import quote

from streamer.net import soap
from streamer.servers.onvif.device import STREAMING, Call, FaultError, Operation
from streamer.servers.onvif.profiles import KINDS, Part, Profile


def _profiles(call: Call) -> list[Profile]:
    return [Profile(live, is_sub) for live in call.device.streams for is_sub in (False, True)]


def _named(call: Call) -> Profile:
    token = soap.text_at(call.arguments, "ProfileToken")
    if profile := next((each for each in _profiles(call) if each.token == token), None):
        return profile
    raise FaultError("s:Sender", ["InvalidArgVal", "NoProfile"], "there is no such profile")


def _parts(kind: str, call: Call) -> list[Part]:
    """Those of the profile that the call names, or else all."""
    profiles = [_named(call)] if soap.text_at(call.arguments, "ProfileToken") else _profiles(call)
    return list({part.token: part for each in profiles if (part := each.parts.get(kind))}.values())


def _part(kind: str, call: Call, token: str = "") -> Part:
    """The one that the call names, or else the first that it may mean."""
    if token := token or soap.text_at(call.arguments, "ConfigurationToken"):
        parts = [part for each in _profiles(call) if (part := each.parts.get(kind)) and part.token == token]
    else:
        parts = _parts(kind, call)
    if parts:
        return parts[0]
    if not token and kind.startswith("Audio"):
        raise FaultError("s:Receiver", ["ActionNotSupported", "AudioNotSupported"], "there is no sound")
    raise FaultError("s:Sender", ["InvalidArgVal", "NoConfig"], "there is no such configuration")


def _refuse(code: str, subcode: str, call: Call) -> NoReturn:
    raise FaultError(code, ["Action", subcode], "the profiles are fixed")


def _add(kind: str, call: Call) -> soap.Content:
    if _named(call).parts.get(kind) != _part(kind, call):
        _refuse("s:Receiver", "ConfigurationConflict", call)
    return {}


def _set(kind: str, call: Call) -> soap.Content:
    """Nothing changes. A camera may adapt the rates that it is given, but not the encoding or the size."""
    given = next(iter(soap.find_all(call.arguments, "Configuration")), call.arguments)
    settings = _part(kind, call, given.get("token", "")).settings
    for key, value in {"Encoding": settings.get("Encoding"), **settings.get("Resolution", {})}.items():
        if soap.text_at(given, key) not in ("", str(value)):
            raise FaultError("s:Sender", ["InvalidArgVal", "ConfigModify"], f"the {key.lower()} is fixed")
    return {}


def _operations_on(kind: str) -> dict[str, Operation]:
    def listed(call: Call) -> soap.Content:
        return {"trt:Configurations": [part.configuration for part in _parts(kind, call)]}

    return {
        f"Get{kind}Configurations": listed,
        f"GetCompatible{kind}Configurations": listed,
        f"Get{kind}Configuration": lambda call: {"trt:Configuration": _part(kind, call).configuration},
        f"Get{kind}ConfigurationOptions": lambda call: {"trt:Options": _part(kind, call).options},
        f"Add{kind}Configuration": partial(_add, kind),
        f"Set{kind}Configuration": partial(_set, kind),
        f"Remove{kind}Configuration": partial(_refuse, "s:Receiver", "ConfigurationConflict"),
    }


def _sources(kind: str, call: Call) -> soap.Content:
    return {f"trt:{kind}s": [part.source for part in _parts(kind, call)]}


def _uri(address: str) -> soap.Content:
    return {
        "trt:MediaUri": {
            "Uri": address,
            "InvalidAfterConnect": False,
            "InvalidAfterReboot": False,
            "Timeout": "PT0S",
        }
    }


def _stream_uri(call: Call) -> soap.Content:
    profile = _named(call)
    if (
        soap.text_at(call.arguments, "Stream") == "RTP-Multicast"
        or soap.text_at(call.arguments, "Protocol") == "HTTP"
    ):
        raise FaultError("s:Sender", ["InvalidArgVal", "InvalidStreamSetup"], "there is only unicast RTSP")
    return _uri(f"{call.rtsp_origin}/{quote(profile.live.name)}{'/sub' * profile.is_sub}")


def _snapshot_uri(call: Call) -> soap.Content:
    profile = _named(call)
    query = f"?width={profile.live.settings.sub.width}" * profile.is_sub
    return _uri(f"{call.origin}/streams/{quote(profile.live.name)}/snapshot.jpg{query}")


def _key_frame(call: Call) -> soap.Content:
    profile = _named(call)
    profile.live.encoders[profile.is_sub].ask_for_key_frame()
    return {}


def _capabilities(call: Call) -> soap.Content:
    return {
        "trt:Capabilities": {
            "@SnapshotUri": True,
            "trt:ProfileCapabilities": {"@MaximumNumberOfProfiles": len(_profiles(call))},
            "trt:StreamingCapabilities": {f"@{name}": value for name, value in STREAMING.items()},
        }
    }


_EMPTY_LISTS = (
    "AudioOutputs",
    "AudioOutputConfigurations",
    "AudioDecoderConfigurations",
    "MetadataConfigurations",
    "CompatibleMetadataConfigurations",
    "VideoAnalyticsConfigurations",
    "OSDs",
)
OPERATIONS: dict[str, Operation] = {
    "GetServiceCapabilities": _capabilities,
    "GetProfiles": lambda call: {"trt:Profiles": [each.whole() for each in _profiles(call)]},
    "GetProfile": lambda call: {"trt:Profile": _named(call).whole()},
    "CreateProfile": partial(_refuse, "s:Receiver", "MaxNVTProfiles"),
    "DeleteProfile": partial(_refuse, "s:Sender", "DeletionOfFixedProfile"),
    "GetVideoSources": partial(_sources, "VideoSource"),
    "GetAudioSources": partial(_sources, "AudioSource"),
    "GetGuaranteedNumberOfVideoEncoderInstances": lambda call: {"trt:TotalNumber": 2, "trt:H264": 2},
    **{name: operation for kind in KINDS for name, operation in _operations_on(kind).items()},
    "GetStreamUri": _stream_uri,
    "GetSnapshotUri": _snapshot_uri,
    "SetSynchronizationPoint": _key_frame,
    **{f"Get{name}": lambda call: {} for name in _EMPTY_LISTS},
}

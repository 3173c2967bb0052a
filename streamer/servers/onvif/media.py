"""The media service: a main and a sub profile for each stream."""

import zlib
from dataclasses import dataclass
from urllib.parse import quote

from streamer.media.convert import size_within
from streamer.net import soap
from streamer.servers.onvif.device import STREAMING, Call, FaultError, Operation
from streamer.stream.live import LiveStream

_MAX_NAME = 58  # characters; a token may have 64
_NO_MULTICAST = {
    "Address": {"Type": "IPv4", "IPv4Address": "0.0.0.0"},
    "Port": 0,
    "TTL": 0,
    "AutoStart": False,
}


@dataclass(frozen=True)
class _Profile:
    """A profile. Its encoder has the same token, and its source that of the stream."""

    live: LiveStream
    is_sub: bool

    @property
    def source_token(self) -> str:
        name = self.live.name
        return name if len(name) <= _MAX_NAME else f"{name[: _MAX_NAME - 8]}{zlib.crc32(name.encode()):08x}"

    @property
    def token(self) -> str:
        return f"{self.source_token}_{'sub' if self.is_sub else 'main'}"

    @property
    def resolution(self) -> dict[str, int]:
        size = self.live.latest.size
        width, height = size_within(*size, self.live.settings.sub.width) if self.is_sub else size
        return {"Width": width + width % 2, "Height": height + height % 2}

    @property
    def coding(self) -> tuple[int, int, int]:
        """The frames a second, the most kilobits a second, and the frames from one key frame to the next."""
        encoder = self.live.encoders[self.is_sub]
        bits = encoder.settings.max_bits(self.resolution["Width"], self.resolution["Height"], encoder.rate)
        return (
            max(round(encoder.rate), 1),
            bits // 1000,
            max(round(encoder.rate * encoder.settings.key_seconds[1]), 1),
        )

    def source(self) -> soap.Content:
        return {"@token": self.source_token, "Framerate": self.coding[0], "Resolution": self.resolution}

    def source_configuration(self) -> soap.Content:
        token, (width, height) = self.source_token, self.live.latest.size
        bounds = {"@x": 0, "@y": 0, "@width": width, "@height": height}
        return {"@token": token, "Name": token, "UseCount": 2, "SourceToken": token, "Bounds": bounds}

    def encoder_configuration(self) -> soap.Content:
        rate, kilobits, gop = self.coding
        return {
            "@token": self.token,
            "Name": self.token,
            "UseCount": 1,
            "Encoding": "H264",
            "Resolution": self.resolution,
            "Quality": 1,
            "RateControl": {"FrameRateLimit": rate, "EncodingInterval": 1, "BitrateLimit": kilobits},
            "H264": {"GovLength": gop, "H264Profile": "High"},
            "Multicast": _NO_MULTICAST,
            "SessionTimeout": "PT60S",
        }

    def encoder_options(self) -> soap.Content:
        """Only what is in force, since the config alone can change it."""
        rate, _, gop = self.coding
        h264 = {
            "ResolutionsAvailable": self.resolution,
            "GovLengthRange": {"Min": gop, "Max": gop},
            "FrameRateRange": {"Min": rate, "Max": rate},
            "EncodingIntervalRange": {"Min": 1, "Max": 1},
            "H264ProfilesSupported": "High",
        }
        return {"QualityRange": {"Min": 1, "Max": 1}, "H264": h264}

    def whole(self) -> soap.Content:
        return {
            "@token": self.token,
            "@fixed": True,
            "Name": self.token,
            "VideoSourceConfiguration": self.source_configuration(),
            "VideoEncoderConfiguration": self.encoder_configuration(),
        }


def _profiles(call: Call) -> list[_Profile]:
    return [_Profile(live, is_sub) for live in call.device.streams for is_sub in (False, True)]


def _named(call: Call, by_source: bool = False) -> _Profile:
    token = soap.text_at(call.arguments, "ConfigurationToken") or soap.text_at(call.arguments, "ProfileToken")
    for profile in _profiles(call):
        if token == (profile.source_token if by_source else profile.token):
            return profile
    is_configuration = bool(soap.find_all(call.arguments, "ConfigurationToken"))
    raise FaultError(
        "s:Sender", ["InvalidArgVal", "NoConfig" if is_configuration else "NoProfile"], "no such token"
    )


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


def _options(call: Call) -> soap.Content:
    return {
        "trt:Options": (
            _named(call) if len(call.arguments) or not call.device.streams else _profiles(call)[0]
        ).encoder_options()
    }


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
    "AudioSources",
    "AudioSourceConfigurations",
    "AudioEncoderConfigurations",
    "AudioOutputs",
    "MetadataConfigurations",
    "OSDs",
)
OPERATIONS: dict[str, Operation] = {
    "GetServiceCapabilities": _capabilities,
    "GetProfiles": lambda call: {"trt:Profiles": [each.whole() for each in _profiles(call)]},
    "GetProfile": lambda call: {"trt:Profile": _named(call).whole()},
    "GetVideoSources": lambda call: {"trt:VideoSources": [each.source() for each in _profiles(call)[::2]]},
    "GetVideoSourceConfigurations": lambda call: {
        "trt:Configurations": [each.source_configuration() for each in _profiles(call)[::2]]
    },
    "GetVideoSourceConfiguration": lambda call: {
        "trt:Configuration": _named(call, by_source=True).source_configuration()
    },
    "GetCompatibleVideoSourceConfigurations": lambda call: {
        "trt:Configurations": _named(call).source_configuration()
    },
    "GetVideoEncoderConfigurations": lambda call: {
        "trt:Configurations": [each.encoder_configuration() for each in _profiles(call)]
    },
    "GetVideoEncoderConfiguration": lambda call: {"trt:Configuration": _named(call).encoder_configuration()},
    "GetCompatibleVideoEncoderConfigurations": lambda call: {
        "trt:Configurations": _named(call).encoder_configuration()
    },
    "GetVideoEncoderConfigurationOptions": _options,
    "GetStreamUri": _stream_uri,
    "GetSnapshotUri": _snapshot_uri,
    "SetSynchronizationPoint": _key_frame,
    **{f"Get{name}": lambda call: {} for name in _EMPTY_LISTS},
}

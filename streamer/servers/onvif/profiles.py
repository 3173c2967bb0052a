"""A stream's main and sub profile, as ONVIF describes them."""

import contextlib
import re
import zlib
from dataclasses import dataclass
from functools import cached_property, lru_cache

import av

from streamer.config.daemon import MAX_STREAMS
from streamer.media.audio import AudioTrack
from streamer.media.convert import size_within
from streamer.net import soap
from streamer.servers.rtsp.tracks import RtpAudioTrack
from streamer.stream.live import LiveStream

KINDS = ("VideoSource", "AudioSource", "VideoEncoder", "AudioEncoder")  # in the order of a profile
_MAX_NAME = 58  # characters; a token may have 64
_AUDIO_ENCODINGS = {"PCMU": "G711", "PCMA": "G711", "MPEG4-GENERIC": "AAC"}  # ONVIF has no name for Opus
_AUDIO_KILOBITS = 64  # a second, for each channel: exact for telephony, and usual for AAC
_SESSION = {
    "Multicast": {
        "Address": {"Type": "IPv4", "IPv4Address": "0.0.0.0"},
        "Port": 0,
        "TTL": 0,
        "AutoStart": False,
    },
    "SessionTimeout": "PT60S",
}


@dataclass(frozen=True)
class Part:
    """A source or an encoder. Its options are only what is in force, since the config alone can change it."""

    token: str
    users: int  # profiles
    settings: soap.Content
    options: soap.Content
    source: soap.Content | None = None

    @property
    def configuration(self) -> soap.Content:
        return {"@token": self.token, "Name": self.token, "UseCount": self.users, **self.settings}


@dataclass(frozen=True)
class Profile:
    """Its video encoder has the same token, and its video source that of the stream."""

    live: LiveStream
    is_sub: bool

    @property
    def token(self) -> str:
        return f"{self._stem}_{'sub' if self.is_sub else 'main'}"

    @property
    def _stem(self) -> str:
        name = self.live.name
        return name if len(name) <= _MAX_NAME else f"{name[: _MAX_NAME - 8]}{zlib.crc32(name.encode()):08x}"

    @cached_property
    def parts(self) -> dict[str, Part]:
        """By their kinds."""
        parts = {"VideoSource": self._video_source(), "VideoEncoder": self._video_encoder(), **self._sound()}
        return {kind: parts[kind] for kind in KINDS if kind in parts}

    def whole(self) -> soap.Content:
        configurations = {f"{kind}Configuration": part.configuration for kind, part in self.parts.items()}
        return {"@token": self.token, "@fixed": True, "Name": self.token, **configurations}

    def _video_source(self) -> Part:
        token, (width, height) = self._stem, self.live.latest.size
        bounds = {"x": 0, "y": 0, "width": width, "height": height}
        settings = {"SourceToken": token, "Bounds": {f"@{key}": value for key, value in bounds.items()}}
        ranges = {f"{key.title()}Range": _only(value) for key, value in bounds.items()}
        rate = max(round(self.live.encoders[0].rate), 1)
        source = {"@token": token, "Framerate": rate, "Resolution": _resolution(width, height)}
        return Part(token, 2, settings, {"BoundsRange": ranges, "VideoSourceTokensAvailable": token}, source)

    def _video_encoder(self) -> Part:
        encoder, size = self.live.encoders[self.is_sub], self.live.latest.size
        resolution = _resolution(*size_within(*size, self.live.settings.sub.width) if self.is_sub else size)
        bits = encoder.settings.max_bits(resolution["Width"], resolution["Height"], encoder.rate)
        rate, gop = (
            max(round(encoder.rate * seconds), 1) for seconds in (1, encoder.settings.key_seconds[1])
        )
        settings = {
            "Encoding": "H264",
            "Resolution": resolution,
            "Quality": 1,
            "RateControl": {"FrameRateLimit": rate, "EncodingInterval": 1, "BitrateLimit": bits // 1000},
            "H264": {"GovLength": gop, "H264Profile": "High"},
        }
        h264 = {
            "ResolutionsAvailable": resolution,
            "GovLengthRange": _only(gop),
            "FrameRateRange": _only(rate),
            "EncodingIntervalRange": _only(1),
            "H264ProfilesSupported": "High",
        }
        return Part(self.token, 1, settings | _SESSION, {"QualityRange": _only(1), "H264": h264})

    def _sound(self) -> dict[str, Part]:
        track, token = self.live.encoders[self.is_sub].audio, f"{self._stem}_mic"
        if not (carried := track and _as_carried(track)):
            return {}
        name, hertz, channels = carried
        source = {"@token": token, "Channels": channels}
        parts = {
            "AudioSource": Part(token, 2, {"SourceToken": token}, {"InputTokensAvailable": token}, source)
        }
        if encoding := _AUDIO_ENCODINGS.get(name):
            kilobits, kilohertz = _AUDIO_KILOBITS * channels, hertz // 1000
            settings = {"Encoding": encoding, "Bitrate": kilobits, "SampleRate": kilohertz, **_SESSION}
            lists = {"BitrateList": {"Items": kilobits}, "SampleRateList": {"Items": kilohertz}}
            options = {"Options": {"Encoding": encoding, **lists}}
            parts["AudioEncoder"] = Part(f"{self._stem}_sound", 2, settings, options)
        return parts


@lru_cache(MAX_STREAMS)
def _as_carried(track: AudioTrack) -> tuple[str, int, int] | None:
    """The encoding, rate and channels that RTSP announces, which need not be the camera's."""
    with contextlib.suppress(av.FFmpegError, ValueError):
        [(name, hertz, channels)] = re.findall(
            r"a=rtpmap:\d+ (.+)/(\d+)/(\d+)", RtpAudioTrack(track).description
        )
        return name, int(hertz), int(channels)
    return None


def _resolution(width: int, height: int) -> dict[str, int]:
    return {"Width": width + width % 2, "Height": height + height % 2}


def _only(value: int) -> soap.Content:
    return {"Min": value, "Max": value}

"""A rendition's video and sound as RTP, for one client."""

import base64
import secrets
import struct

import av
from msgspec.structs import replace

from streamer.media.audio import PLAYABLE_IN_RTP, AudioTrack
from streamer.media.coded import START_CODE, CodedFrame, nal_units, parameter_sets
from streamer.media.h264 import TICKS_PER_SECOND
from streamer.media.muxing import AudioWriter, video_packet

_PACKET_BYTES = 1400  # fits Ethernet, also through a VPN
_MARKER = 0x80
_TICK = 0.001  # seconds
# The start of a slice that nothing refers to, and of which no picture comes.
_STUBS = {"h264": START_CODE + b"\x01\xc0\x7f\xc0", "hevc": START_CODE + b"\x00\x01\x80\x80"}
_NTP_EPOCH = 2_208_988_800
_SENDER_REPORT, _DESCRIPTION, _BYE = 200, 202, 203


def _stamp_of(packet: bytes) -> int:
    return int.from_bytes(packet[4:8])


def _shifted(packet: bytes, ticks: int) -> bytes:
    return packet[:4] + ((_stamp_of(packet) + ticks) % 2**32).to_bytes(4) + packet[8:]


class RtpTrack:
    """One FFmpeg RTP muxer. It is also the file that the muxer writes to, a packet at a time."""

    description: str  # in SDP

    def __init__(self, payload_type: int, clock_rate: int) -> None:
        self.payload_type, self.clock_rate = payload_type, clock_rate
        self.ssrc = secrets.randbits(31) | 1
        self._origin = secrets.randbits(32)  # the timestamp of moment 0
        self._shift: int | None = None
        self._packets: list[bytes] = []
        options = {
            "payload_type": payload_type,
            "ssrc": self.ssrc,
            "seq": secrets.randbits(15),
            "rtpflags": "skip_rtcp",
        }
        texts = {key: str(value) for key, value in options.items()}
        self._container = av.open(self, "w", "rtp", container_options=texts, buffer_size=_PACKET_BYTES)

    def write(self, packet: bytes) -> None:
        self._packets.append(packet)

    def timestamp(self, moment: float) -> int:
        return (self._origin + round(moment * self.clock_rate)) % 2**32

    def _collect(self, first_moment: float) -> list[bytes]:
        """The packets that the muxer has written.

        FFmpeg picks a random origin of time, which shows only in its first packet. The client has been told
        of ours by then, so the stamps are moved to that.
        """
        packets, self._packets = self._packets, []
        if packets and self._shift is None:
            self._shift = self.timestamp(first_moment) - _stamp_of(packets[0])
        return [_shifted(packet, self._shift) for packet in packets] if self._shift else packets

    def report(self, moment: float, epoch: float, packets: int, octets: int, bye: bool = False) -> bytes:
        """An RTCP sender report. `epoch` is the Unix time at moment 0; clients align the tracks by it."""
        ntp = round((epoch + moment + _NTP_EPOCH) * 2**32) % 2**64
        counts = packets % 2**32, octets % 2**32
        report = struct.pack(
            "!BBHIQIII", 0x80, _SENDER_REPORT, 6, self.ssrc, ntp, self.timestamp(moment), *counts
        )
        name = struct.pack("!BBHIBB10s", 0x81, _DESCRIPTION, 4, self.ssrc, 1, 8, b"streamer")
        return report + name + (struct.pack("!BBHI", 0x81, _BYE, 1, self.ssrc) if bye else b"")

    def close(self) -> None:
        self._container.close()


class RtpVideoTrack(RtpTrack):
    def __init__(self, described: CodedFrame) -> None:
        super().__init__(96, TICKS_PER_SECOND)
        self.layout = described.layout
        self._first: CodedFrame | None = None
        self._stream = self._container.add_mux_stream(
            self.layout.codec, width=self.layout.width, height=self.layout.height
        )
        self._describe(parameter_sets(described.data, self.layout.codec))

    def packets(self, frame: CodedFrame) -> list[bytes]:
        frames = [frame]
        if self._first is None:
            # FFmpeg loses the time of the first picture that it gets over RTSP. Where frames are reordered it
            # cannot work that out, and fails to record. So it gets a stub to lose, as on joining midway.
            stub = replace(frame, data=_STUBS[self.layout.codec], time=frame.time - _TICK, key=False)
            frames = [stub, frame] if frame.delay else frames
            self._first = frames[0]
        first_shown = self._first.time + self._first.delay
        if frame.time + frame.delay < first_shown:  # it refers to frames that the client never got
            return []
        for each in frames:
            self._mux(each, self._first.time)
        return self._collect(first_shown)

    def _mux(self, frame: CodedFrame, start: float) -> None:
        """A unit at a time, or FFmpeg would join small ones in packets that go2rtc cannot unpack."""
        for index, unit in enumerate(nal_units(frame.data)):
            if index:  # the marker is for the end of the whole frame
                last = self._packets[-1]
                self._packets[-1] = bytes([last[0], last[1] & ~_MARKER]) + last[2:]
            packet = video_packet(replace(frame, data=START_CODE + unit), start)
            packet.stream = self._stream
            self._container.mux(packet)

    def _describe(self, sets: dict[str, list[bytes]]) -> None:
        listed = {
            name: ",".join(base64.b64encode(unit).decode() for unit in units) for name, units in sets.items()
        }
        if self.layout.codec == "hevc":
            encoding, format = "H265", [f"sprop-{name}={units}" for name, units in listed.items()]
        else:
            encoding, format = "H264", ["packetization-mode=1"]
            if "sps" in sets:
                format += [
                    f"profile-level-id={sets['sps'][0][1:4].hex()}",
                    f"sprop-parameter-sets={','.join(listed.values())}",
                ]
        self.description = f"m=video 0 RTP/AVP 96\r\na=rtpmap:96 {encoding}/90000\r\n"
        self.description += f"a=fmtp:96 {';'.join(format)}\r\n" if format else ""


class RtpAudioTrack(RtpTrack):
    def __init__(self, track: AudioTrack) -> None:
        self.source = track
        with track.open() as template:
            decoder = template.streams.audio[0].codec_context
            is_plain_telephony = (decoder.sample_rate, decoder.channels) == (8000, 1)
            static = {"pcm_mulaw": 0, "pcm_alaw": 8}.get(decoder.name) if is_plain_telephony else None
        super().__init__(97 if static is None else static, 0)
        self._writer = AudioWriter(self._container, track, PLAYABLE_IN_RTP)
        self._container.start_encoding()
        self._start: float | None = None
        coder, number = self._writer.stream.codec_context, self.payload_type
        name = coder.codec.canonical_name
        self.clock_rate, channels = (48000, 2) if name == "opus" else (coder.sample_rate, coder.channels)
        encoding = {"aac": "MPEG4-GENERIC", "pcm_mulaw": "PCMU", "pcm_alaw": "PCMA", "opus": "opus"}[name]
        self.description = (
            f"m=audio 0 RTP/AVP {number}\r\na=rtpmap:{number} {encoding}/{self.clock_rate}/{channels}\r\n"
        )
        if name == "aac":
            framing = (
                "streamtype=5;profile-level-id=1;mode=AAC-hbr;sizelength=13;indexlength=3;indexdeltalength=3"
            )
            self.description += f"a=fmtp:{number} {framing};config={(coder.extradata or b'').hex()}\r\n"

    def packets(self, data: bytes, moment: float) -> list[bytes]:
        self._start = moment if self._start is None else self._start
        self._writer.write(data, moment - self._start)
        return self._collect(self._start)

"""A program of its own: it reads a URL and then a NUT stream, and sends the one to the other.

It prints `connected`, and if it fails, why. It imports nothing of ours, and so starts at once.
"""

import faulthandler
import os
import sys
from pathlib import Path

import av

_TIMEOUT = 5  # seconds


def relay() -> None:
    feed = open(sys.stdin.fileno(), "rb", buffering=0)  # noqa: PTH123, SIM115
    url, timeout = feed.readline().decode().strip(), str(_TIMEOUT * 1_000_000)
    format, options = "flv", {"rw_timeout": timeout, "flvflags": "no_duration_filesize"}
    if url.startswith("rtsp"):
        format, options = "rtsp", {"timeout": timeout, "rtsp_transport": "tcp"}
    options |= {"max_interleave_delta": "300000", "flush_packets": "1"}
    source = av.open(feed, "r", "nut", {"probesize": "32", "analyzeduration": "1", "fpsprobesize": "0"})
    with (
        av.open(url, "w", format, container_options=options) as target,
        Path(os.devnull).open("w") as nowhere,
    ):
        streams = [target.add_stream_from_template(stream, opaque=True) for stream in source.streams]
        for number, packet in enumerate(packet for packet in source.demux() if packet.size):
            # Not every wait of FFmpeg's has a timeout. This watchdog needs no interpreter lock.
            faulthandler.dump_traceback_later(2 * _TIMEOUT, exit=True, file=nowhere)
            target.start_encoding()
            packet.stream, packet.dts = streams[packet.stream.index], packet.pts
            target.mux(packet)
            faulthandler.cancel_dump_traceback_later()
            if number == 0:
                print("connected", flush=True)


if __name__ == "__main__":
    try:
        relay()
    except av.FFmpegError as error:
        # Without the URL, which may hold a password.
        os.write(sys.stdout.fileno(), f"{error.strerror}\n".encode())
    os._exit(0)

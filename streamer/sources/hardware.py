"""Decoding on a device, where there is one that works."""

from functools import cache

import av
from av.codec.hwaccel import HWAccel, hwdevices_available

from streamer.errors import cause_of
from streamer.logs import warn_once


@cache
def hardware_decoder(wanted: str) -> HWAccel | None:
    """The device for `capture.decoder`. If none opens, that is logged, and the CPU decodes."""
    if wanted == "software":
        return None
    known = hwdevices_available()
    kind, _, device = wanted.partition(":")
    reason = (
        f"this FFmpeg has {', '.join(known) or 'none'}"
        if kind not in ("auto", *known)
        else "no such device opens"
    )
    for each in known if kind == "auto" else [kind] * (kind in known):
        for codec in ("h264", "hevc"):
            try:
                if not av.CodecContext.create(codec, "r", HWAccel(each, device or None)).is_hwaccel:
                    continue
            except (av.FFmpegError, NotImplementedError) as error:
                reason = (
                    reason if kind == "auto" or isinstance(error, NotImplementedError) else cause_of(error)
                )
            else:
                return HWAccel(each, device or None, allow_software_fallback=True)
    warn_once(f"capture.decoder = {wanted} does not work ({reason}), so the CPU decodes")
    return None


def check_hardware(decoder: av.VideoCodecContext, wanted: str, name: str) -> None:
    if hardware_decoder(wanted) and not decoder.is_hwaccel:
        warn_once(f"{name}: capture.decoder = {wanted} does not take {decoder.name}, so the CPU decodes")

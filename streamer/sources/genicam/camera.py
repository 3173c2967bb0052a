"""A GenICam camera, through Basler's pylon."""

import contextlib
import re
import time
from collections.abc import Iterator
from typing import Any

import cv2
import numpy as np
from pypylon import genicam, pylon

from streamer.errors import SourceError
from streamer.media.frame import Format, Frame
from streamer.sources.settings import Capture
from streamer.sources.source import Source, SourceInfo

_FORMAT = re.compile(r"(?:Mono|Bayer(RG|GR|GB|BG))(8|10|12|14|16)")
_DEMOSAICING = {
    "RG": cv2.COLOR_BayerRGGB2RGB,
    "GR": cv2.COLOR_BayerGRBG2RGB,
    "GB": cv2.COLOR_BayerGBRG2RGB,
    "BG": cv2.COLOR_BayerBGGR2RGB,
}
_BUFFERS = 16  # frames that the driver holds, to ride out a hiccup of ours
_POLL_MILLISECONDS = 200
_MAX_LEAP = 30000  # frames; more is a counter that has wrapped, as GigE's does at 65,535


class GenICam(Source):
    """The camera that `source` names: `genicam:SERIAL`, or `genicam:` for the only one."""

    def __init__(self, source: str, settings: Capture) -> None:
        self._name, self._settings = source, settings
        self._camera = pylon.InstantCamera()
        try:
            with self._explained("cannot open"):
                self._camera.Attach(pylon.TlFactory.GetInstance().CreateDevice(self._device()))
                self._camera.Open()
                self._configure()
        except SourceError:
            self.close()
            raise
        self.info = SourceInfo(self._format[0], settings.fps, live=True, self_paced=True)

    @contextlib.contextmanager
    def _explained(self, failure: str) -> Iterator[None]:
        try:
            yield
        except genicam.GenericException as error:
            cause = re.split(r" : \w+Exception thrown", str(error))[0]
            raise SourceError(f"{failure} {self._name}: {cause}") from None

    def _device(self) -> Any:
        serial = self._name.partition(":")[2]
        found = {each.GetSerialNumber(): each for each in pylon.TlFactory.GetInstance().EnumerateDevices()}
        if serial in found or (not serial and len(found) == 1):
            return found[serial or next(iter(found))]
        choices = ", ".join(f"genicam:{each} ({device.GetModelName()})" for each, device in found.items())
        advice = f"choose one of {choices}" if found else "no camera was found"
        raise SourceError(f"cannot open {self._name}: {advice}")

    def _configure(self) -> None:
        wanted = self._settings
        features: list[tuple[str, Any]] = [
            ("PixelFormat", wanted.format),
            ("Width", wanted.width),
            ("Height", wanted.height),
        ]
        # Older cameras have the names that end in Abs.
        if wanted.exposure_us is not None:
            features += [("ExposureAuto?", "Off"), ("ExposureTime|ExposureTimeAbs", wanted.exposure_us)]
        if wanted.gain_db is not None:
            features += [("GainAuto?", "Off"), ("Gain|GainAbs", wanted.gain_db)]
        if wanted.fps is not None:
            rate = "AcquisitionFrameRate|AcquisitionFrameRateAbs"
            features += [("AcquisitionFrameRateEnable?", True), (rate, wanted.fps)]
        if wanted.trigger is not None:
            features += [
                ("TriggerSelector", "FrameStart"),
                ("TriggerMode", "On"),
                ("TriggerSource", wanted.trigger),
            ]
        for names, value in (*features, *wanted.features):
            if value is not None:
                self._set(names, value)
        format = _FORMAT.fullmatch(name := self._camera.PixelFormat.Value)
        if format is None:
            advice = "set capture.format to one that is not packed, such as Mono12 or BayerRG8"
            raise SourceError(f"cannot open {self._name}: it gives {name}; {advice}")
        self._format = format

    def _set(self, names: str, value: bool | float | str) -> None:
        """Set the first of `names` that the camera has. With a question mark, it need have none."""
        for name in names.removesuffix("?").split("|"):
            node = self._camera.GetNodeMap().GetNode(name)
            if node.IsValid() and node.IsWritable():
                with self._explained(f"cannot set {name} to {value} on"):
                    node.FromString(str(int(value) if isinstance(value, bool) else value))
                return
        if not names.endswith("?"):
            raise SourceError(
                f"cannot open {self._name}: it has no {names.partition('|')[0]} that can be set"
            )

    def frames(self) -> Iterator[tuple[Frame, float]]:
        with self._explained("cannot read"):
            self._camera.MaxNumBuffer.Value = _BUFFERS
            self._camera.StartGrabbing(pylon.GrabStrategy_OneByOne)
            block = 0
            while True:
                with self._next_result() as result:
                    before, block = block, result.BlockID
                    if before and 1 < block - before < _MAX_LEAP:
                        self.skipped += block - before - 1
                    pixels = result.GetArray() if result.GrabSucceeded() else None
                if pixels is None:
                    self.skipped += 1
                else:
                    yield self._frame(pixels), time.monotonic()

    def _next_result(self) -> Any:
        """Wait for a frame. A triggered camera may be silent for as long as it stays connected."""
        deadline = time.monotonic() + self._settings.timeout
        while not self._camera.IsCameraDeviceRemoved():
            self.last_data_at = time.monotonic()
            result = self._camera.RetrieveResult(_POLL_MILLISECONDS, pylon.TimeoutHandling_Return)
            if result.IsValid():
                return result
            if self._settings.trigger is None and time.monotonic() > deadline:
                raise SourceError(f"cannot read {self._name}: no frame in time")
        raise SourceError(f"cannot read {self._name}: the camera has gone")

    def _frame(self, pixels: Any) -> Frame:
        mosaic, depth = self._format[1], int(self._format[2])
        height, width = pixels.shape
        if mosaic is None:
            return Frame(Format(width, height, depth), (np.ascontiguousarray(pixels),))
        planes = cv2.split(cv2.cvtColor(pixels, _DEMOSAICING[mosaic]))
        return Frame(Format(width, height, depth, "444", matrix="rgb"), tuple(planes))

    def close(self) -> None:
        with contextlib.suppress(genicam.GenericException):
            self._camera.DestroyDevice()

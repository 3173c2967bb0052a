"""There may be no device here, so FFmpeg's own decoder stands in for a separate one."""

import re

import av
import pytest

from streamer.errors import SourceError
from streamer.sources import hardware
from streamer.sources.kinds import open_source
from streamer.sources.settings import SourceSettings
from tests.support.daemon import settings, streamer
from tests.support.media import ffmpeg, generate


def pictures(path, decoder):
    with open_source(SourceSettings(source=str(path), capture={"decoder": decoder})) as source:
        return [(frame.format, frame.luma.tobytes(), time) for frame, time in source.frames()]


@pytest.fixture
def separate(monkeypatch):
    made = []
    monkeypatch.setattr(hardware, "_fault_of", lambda _: None)
    monkeypatch.setattr(
        hardware.Hardware,
        "separate_decoder",
        lambda _, codec: made.append(av.CodecContext.create(codec, "r")) or made[-1],
    )
    yield made
    hardware.chosen_hardware.cache_clear()


def test_a_separate_decoder_gives_the_same_pictures_at_the_same_times(separate, tmp_path):
    clip = generate(tmp_path / "a.mp4", seconds=1)
    assert pictures(clip, "v4l2m2m") == pictures(clip, "software")
    assert [each.is_open for each in separate] == [True]


def test_a_rotated_file_still_comes_out_upright(separate, tmp_path, caplog):
    ffmpeg(
        "-i",
        generate(tmp_path / "a.mp4", seconds=1),
        "-c",
        "copy",
        "-metadata:s:v",
        "rotate=90",
        tmp_path / "b.mp4",
    )
    assert pictures(tmp_path / "b.mp4", "qsv") == pictures(tmp_path / "b.mp4", "software")
    assert "would lose the picture's rotation" in caplog.text


@pytest.mark.parametrize(
    ("decoder", "reason"), [("cuda:9", "cuda"), ("drm", "cannot decode with it, but only with cuda")]
)
def test_a_decoder_that_does_not_work_says_why_once_and_the_cpu_decodes(run, tmp_path, decoder, reason):
    clip = generate(tmp_path / "a.mp4", seconds=0.2)
    log = run(clip, "--loop", *settings(capture__decoder=decoder)).await_frames(15).log
    assert (
        len(re.findall(rf"does not work \((?:.*{reason}.*)\), so the CPU decodes", log, re.IGNORECASE)) == 1
    )


def test_check_says_what_decodes_and_refuses_what_ffmpeg_lacks(config):
    given = config('streams.gate.source = "demo"')
    assert (
        "gate: its video is decoded by the CPU"
        in streamer("check", *given, *settings(capture__decoder="drm")).stderr
    )
    refusal = streamer("check", *given, *settings(capture__decoder="nonsense"), status=2).stderr
    assert "software, auto, cuda" in refusal


def test_a_file_whose_decoder_fails_midway_does_not_pass_as_whole(separate, monkeypatch, tmp_path):
    class Failing:
        packets = 0

        def decode(self, packet):
            self.packets += 1
            if self.packets > 5:
                raise av.error.ExternalError(5, "the device has gone")
            return []

    monkeypatch.setattr(hardware.Hardware, "separate_decoder", lambda *_: Failing())
    with pytest.raises(SourceError, match="frames could be read"):
        pictures(generate(tmp_path / "a.mp4", "-g", 20, seconds=2), "qsv")

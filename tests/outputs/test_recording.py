import contextlib
import hashlib
import os
import resource
import signal
import time
from pathlib import Path

import pytest

from streamer.outputs.retention import Retention
from streamer.outputs.settings import Record
from tests.support.cameras import MjpegCamera, RtspServer, pattern_with_tone
from tests.support.daemon import settings, until, with_fault
from tests.support.media import checksums, ffmpeg, ffprobe, first_frame, generate, pitch

SMALL = settings(capture__width=320, capture__height=180, h264__keyframe_seconds=1, record__segment_seconds=1)


def signature(stream, pattern, path, version=2):
    if version == 1:
        return f"streamer/1 {hashlib.sha256(f'{stream}/{path.name}'.encode()).hexdigest()[:16]}"
    return Retention(stream, str(pattern), Record()).signature(path)


@pytest.mark.parametrize("ending", ["mp4", "mkv", "ts"])
def test_a_file_cut_off_without_warning_still_plays(run, closing, tmp_path, ending):
    path = tmp_path / f"gate.{ending}"
    daemon = run(closing(RtspServer(pattern_with_tone("pcm_mulaw"))).url, "-o", path)
    until(lambda: daemon.stream()["outputs"][str(path)]["frames"] >= 100)
    os.killpg(daemon.process.pid, signal.SIGKILL)
    assert len(checksums(path)) >= 60
    assert pitch("-i", path) == pytest.approx(440, abs=2)
    assert Retention("main", str(path), Record()).signature(path).encode() in path.read_bytes()[:4096]


def test_a_recording_has_every_frame_and_overwrites_nothing(run, tmp_path):
    (tmp_path / "out.mp4").write_text("precious")
    source = generate(tmp_path / "in.mp4", source="testsrc2=size=320x240:rate=4", seconds=2)
    assert run(source, "-o", tmp_path / "out.mp4").process.wait(30) == 0
    assert (tmp_path / "out.mp4").read_text() == "precious"
    assert len(checksums(tmp_path / "out-1.mp4")) == 8


def test_a_recording_has_the_sound_up_to_the_files_end(run, tmp_path):
    source = tmp_path / "in.mp4"
    tracks = "-f", "lavfi", "-i", "testsrc2=size=160x120:rate=25", "-f", "lavfi", "-i", "sine"
    ffmpeg(*tracks, "-t", 1, "-bf", 0, source)
    gathering_for_long = with_fault("""
        from streamer.pipeline import packet_queue
        packet_queue._GATHERING_SECONDS = 60
    """)
    assert run(source, "-o", tmp_path / "out.mkv", command=gathering_for_long).process.wait(30) == 0
    given, kept = (
        [
            each["size"]
            for each in ffprobe(path, "packet=size,codec_type")["packets"]
            if each["codec_type"] == "audio"
        ]
        for path in (source, tmp_path / "out.mkv")
    )
    assert kept[-20:] == given[-20:]


def test_segments_roll_and_only_our_own_are_removed(run, tmp_path):
    (folder := tmp_path / "rec").mkdir()
    stranger = generate(folder / "main-000000.mkv")
    os.utime(stranger, (0, 0))
    daemon = run("-o", folder / "{stream}-%H%M%S.mkv", *SMALL, *settings(record__max_megabytes=0.1))
    kept = folder / "main-000001.mkv"

    def link_a_segment():
        """A second name, which outlasts the segment's removal and by then has all that was written."""
        for segment in set(folder.iterdir()) - {stranger}:
            with contextlib.suppress(FileNotFoundError):
                kept.hardlink_to(segment)
                return segment
        return None

    first = until(link_a_segment)
    until(lambda: not first.exists())
    daemon.close()
    assert stranger.exists()
    assert float(ffprobe(kept, "format=duration")["format"]["duration"]) == pytest.approx(1, abs=0.3)


def test_old_segments_go_with_their_folders(tmp_path):
    paths = [tmp_path / "[a]" / day / "10.mp4" for day in ("2020-01-01", "2020-01-02")]
    for path in paths:
        path.parent.mkdir(parents=True)
        path.write_text(signature("gate", tmp_path / "[a]" / "%Y-%m-%d" / "%H.mp4", path))
    os.utime(paths[0], (0, 0))
    pattern, limits = str(tmp_path / "[a]" / "%Y-%m-%d" / "%H.mp4"), Record(max_age_hours=1)
    Retention("yard", pattern, limits).sweep()
    assert paths[0].exists()
    Retention("gate", pattern, limits).sweep()
    assert sorted((tmp_path / "[a]").rglob("*")) == [paths[1].parent, paths[1]]


def test_a_change_of_size_begins_a_new_file(run, closing, tmp_path, photo):
    camera = closing(MjpegCamera(photo))
    daemon = run(camera.url, "-o", tmp_path / "out.mkv").await_frames(10)
    camera.image = photo[:200, :200]
    until((tmp_path / "out-1.mkv").exists)
    daemon.await_frames().close()
    assert [first_frame("-i", tmp_path / name).shape[:2] for name in ("out.mkv", "out-1.mkv")] == [
        (300, 452),
        (200, 200),
    ]


def test_a_disk_that_takes_no_more_costs_only_the_recording(run, tmp_path):
    target = str(tmp_path / "rec" / "%H%M%S.mp4")
    daemon = run("-o", target, *SMALL).await_frames()
    [sink] = daemon.pids("sink")
    resource.prlimit(sink, resource.RLIMIT_FSIZE, (2000, resource.RLIM_INFINITY))
    until(lambda: daemon.metric("streamer_output_up", output=target) == 0)
    until(
        lambda: (
            daemon.await_frames(10, seconds=5).metric("streamer_output_frames_dropped_total", output=target)
            > 30
        )
    )
    resource.prlimit(sink, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    daemon.await_frames(100)
    until(lambda: daemon.metric("streamer_output_up", output=target) == 1)
    assert daemon.pids("sink") == [sink]


def test_a_missing_device_is_reported_and_stops_nothing(run):
    daemon = run("-o", "/dev/video250", *SMALL).await_frames(10)
    assert "no such device" in until(lambda: daemon.stream()["outputs"]["/dev/video250"]["error"])


def test_a_limit_holds_even_for_a_name_without_fields(run, tmp_path):
    daemon = run("-o", tmp_path / "one.mkv", *SMALL, *settings(record__max_megabytes=0.001))
    until((tmp_path / "one-1.mkv").exists)
    until(lambda: not (tmp_path / "one.mkv").exists())
    assert "exists" not in daemon.log


def test_a_leap_of_the_clock_removes_neither_everything_nor_the_newest(tmp_path, monkeypatch):
    before, after = tmp_path / "1.mp4", tmp_path / "2.mp4"
    for path in (before, after):
        path.write_text(signature("gate", tmp_path / "%H.mp4", path))
    retention, now = Retention("gate", str(tmp_path / "%H.mp4"), Record(max_age_hours=1)), time.time()
    with monkeypatch.context() as leap:
        leap.setattr(time, "time", lambda: now + 1e8)
        retention.sweep()
    assert before.exists()
    os.utime(before, (now + 1e8, now + 1e8))
    Retention("gate", str(tmp_path / "%H.mp4"), Record(max_megabytes=40e-6)).sweep()
    assert list(tmp_path.iterdir()) == [after]


def test_a_run_whose_recording_was_never_written_fails(run, tmp_path):
    source = generate(tmp_path / "in.mp4", seconds=0.5)
    daemon = run(source, "-o", source / "out.mp4")
    assert daemon.process.wait(30) == 1
    assert "not a directory" in daemon.log


@pytest.mark.parametrize("pattern", ["seg%03d.mp4", "%EY/%Od-%_5H.mp4", "%D/%10s.mp4", "100%%-%-j.mp4"])
@pytest.mark.parametrize("version", [1, 2])
def test_limits_hold_for_every_field_that_a_name_can_have(tmp_path, pattern, version):
    path = Path(time.strftime(f"{tmp_path}/{pattern}"))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(signature("main", f"{tmp_path}/{pattern}", path, version).encode() + bytes(2000))
    Retention("main", f"{tmp_path}/{pattern}", Record(max_megabytes=0.001)).sweep()
    assert not path.exists()


def test_segments_begin_on_time_however_far_apart_key_frames_are(run, tmp_path):
    given = settings(
        h264__keyframe_seconds=60, record__segment_seconds=1, capture__width=160, capture__height=90
    )
    daemon = run("-o", tmp_path / "%H%M%S.mkv", *given)
    until(lambda: len(list(tmp_path.glob("*.mkv"))) >= 4)
    daemon.close()
    second = sorted(tmp_path.glob("*.mkv"), key=lambda path: path.stat().st_mtime)[1]
    assert 20 <= len(checksums(second)) < 50


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    ("pattern", "ours", "others_pattern", "others"),
    [
        ("%Y%m%d-%H%M%S.mp4", "20200101-101010.mp4", "yard-%Y%m%d.mp4", "yard-20200101.mp4"),
        ("%Y%m%d/%H%M%S.mp4", "20200101/101010-1.mp4", None, "evidence/101010-1.mp4"),
    ],
    ids=["another output", "a copy"],
)
def test_only_what_an_output_wrote_is_removed_and_only_where_it_wrote_it(
    tmp_path, version, pattern, ours, others_pattern, others
):
    pattern, ours, others = (tmp_path / each for each in (pattern, ours, others))
    for path in (ours, others):
        path.parent.mkdir(exist_ok=True)
        written_as = (
            (tmp_path / others_pattern, path) if others_pattern and path == others else (pattern, ours)
        )
        path.write_text(signature("main", *written_as, version))
        os.utime(path, (0, 0))
    Retention("main", str(pattern), Record(max_age_hours=1)).sweep()
    assert (ours.exists(), others.exists()) == (False, True)


def test_a_segment_that_another_daemon_is_writing_stays(run, tmp_path):
    daemon = run("-o", pattern := tmp_path / "%Y.mkv", *settings(capture__width=160, capture__height=90))
    [segment] = until(lambda: [path for path in tmp_path.glob("*.mkv") if path.stat().st_size > 4096])
    other = Retention("main", str(pattern), Record(max_megabytes=0.001))
    other.sweep()
    assert segment.exists()
    daemon.close()
    other.sweep()
    assert not segment.exists()

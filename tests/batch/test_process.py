"""`streamer process`, from outside."""

import json
import os
import pty
import signal
import subprocess

import cv2
import numpy as np
import pytest

from streamer import Enhancer
from streamer.batch.files import partial_path
from tests.support.daemon import COMMAND, settings, streamer, until, with_slow_workers
from tests.support.media import (
    bar_error,
    checksums,
    colour_bars,
    ffmpeg,
    ffprobe,
    first_frame,
    frame_times,
    generate,
)


def test_the_output_is_the_same_for_any_workers_and_either_transport(clip, tmp_path):
    results = set()
    for workers, transport in [(1, "shm"), (2, "shm"), (3, "shm"), (1, "zmq"), (3, "zmq")]:
        (tmp_path / "c.toml").write_text(f'workers = {workers}\ntransport = "{transport}"')
        paths = [tmp_path / name for name in ("out.mkv", "mask.mkv", "report.jsonl")]
        chosen = settings(segment__method="gmm", sharpen__method="unsharp")
        streamer(
            "process",
            clip,
            "-o",
            paths[0],
            "--mask",
            paths[1],
            "--report",
            paths[2],
            "-c",
            tmp_path / "c.toml",
            "--preset",
            "night",
            "--overwrite",
            *chosen,
        )
        results.add(tuple(path.read_bytes() for path in paths))
    assert len(results) == 1
    assert len(set(checksums(paths[0]))) == len(checksums(paths[1])) == 60


def test_the_command_and_the_library_give_the_same_pixels(street, tmp_path):
    frames = [np.ascontiguousarray(image[:240, :320]) for _, image in street[:30]]
    (tmp_path / "in.gray").write_bytes(np.array(frames).tobytes())
    ffmpeg(
        "-f",
        "rawvideo",
        "-pix_fmt",
        "gray",
        "-s",
        "320x240",
        "-r",
        10,
        "-i",
        tmp_path / "in.gray",
        "-c:v",
        "ffv1",
        tmp_path / "in.mkv",
    )
    streamer("process", tmp_path / "in.mkv", "-o", tmp_path / "out.mkv", "--preset", "fog")
    enhancer = Enhancer("fog")
    expected = [enhancer.process(frame, index / 10).image for index, frame in enumerate(frames)]
    assert ffmpeg("-i", tmp_path / "out.mkv", "-f", "rawvideo", "-") == np.array(expected).tobytes()


@pytest.mark.parametrize("layout", ["yuv420p", "yuv422p10le", "gray16le", "gray", "bgr0", "gbrp12le"])
def test_with_every_step_off_mkv_is_lossless(tmp_path, layout):
    source = generate(
        tmp_path / "in.mkv", "-vf", "scale=161:119,setsar=1", "-pix_fmt", layout, "-c:v", "ffv1", seconds=0.2
    )
    streamer("process", source, "-o", tmp_path / "out.mkv", "--preset", "none")
    as_planes = ("-pix_fmt", "gbrp") if layout == "bgr0" else ()
    assert checksums(tmp_path / "out.mkv", *as_planes) == checksums(source, *as_planes)


@pytest.mark.parametrize("ending", ["mp4", "mkv"])
def test_uneven_timestamps_and_sound_are_kept(tmp_path, ending):
    source, output = tmp_path / "in.mp4", tmp_path / f"out.{ending}"
    generate(
        source,
        "-f",
        "lavfi",
        "-i",
        "sine",
        "-vf",
        "select='mod(n,7)*mod(n,5)'",
        "-fps_mode",
        "vfr",
        seconds=3,
    )
    streamer("process", source, "-o", output)
    shift = frame_times(output)[0] - frame_times(source)[0]  # Matroska cannot start before 0, as AAC does
    assert abs(shift) < 0.025
    assert frame_times(output) == pytest.approx([time + shift for time in frame_times(source)], abs=0.001)
    sound = ("-map", "0:a", "-c", "copy", "-f", "data", "-")
    assert ffmpeg("-i", output, *sound) == ffmpeg("-i", source, *sound)


def test_sound_that_mp4_cannot_hold_becomes_aac(tmp_path):
    source = generate(
        tmp_path / "in.mov", "-f", "lavfi", "-i", "sine=sample_rate=8000", "-c:a", "pcm_mulaw", seconds=2
    )
    streamer("process", source, "-o", tmp_path / "out.mp4")
    [sound] = ffprobe(tmp_path / "out.mp4", "stream=codec_name,duration", "a")["streams"]
    assert (sound["codec_name"], float(sound["duration"])) == ("aac", pytest.approx(2, abs=0.15))


@pytest.mark.parametrize(
    ("matrix", "extent", "ending"),
    [("bt709", "pc", "mp4"), ("bt709", "tv", "mkv"), ("smpte170m", "pc", "y4m")],
)
def test_colour_bars_keep_their_colours(tmp_path, matrix, extent, ending):
    output = tmp_path / f"out.{ending}"
    streamer("process", colour_bars(tmp_path / "bars.mp4", matrix, extent), "-o", output, "--preset", "none")
    assert bar_error(first_frame("-i", output)) <= 3
    assert len(checksums(output)) == 25


def test_a_report_has_a_line_for_each_frame(clip, tmp_path):
    streamer(
        "process",
        clip,
        "-o",
        tmp_path / "o.y4m",
        "--report",
        tmp_path / "r.jsonl",
        *settings(segment__method="otsu"),
    )
    lines = [json.loads(line) for line in (tmp_path / "r.jsonl").read_text().splitlines()]
    assert [(line["event"], line["stream"], line["index"], line["time"]) for line in lines] == [
        ("frame", "main", index, pytest.approx(index / 10)) for index in range(60)
    ]
    assert all(0 < line["foreground"] < 1 and line["version"] == 1 for line in lines)


def test_a_deep_still_stays_deep_where_the_format_allows(tmp_path, grey):
    cv2.imwrite(str(tmp_path / "in.tif"), grey.astype(np.uint16) + 7000)
    for name, dtype in (("out.png", np.uint16), ("out.tif", np.uint16), ("out.jpg", np.uint8)):
        streamer("process", tmp_path / "in.tif", "-o", tmp_path / name, "--preset", "thermal")
        result = cv2.imread(str(tmp_path / name), cv2.IMREAD_UNCHANGED)
        assert result.dtype == dtype
        assert np.ptp(result) > 0.9 * np.iinfo(dtype).max


def test_a_folder_gives_a_folder_and_one_bad_file_stops_nothing(tmp_path, photo):
    (folder := tmp_path / "in [1]").mkdir()
    names = ["frame10.png", "frame2.PNG", "café 50%d: a.png"]
    for number, name in enumerate(names):
        (folder / name).write_bytes(cv2.imencode(".png", photo // (number + 2))[1].tobytes())
    generate(folder / "take: 1.mp4", seconds=0.2)
    (folder / "Thumbs.db").write_text("x")
    (folder / "broken.jpg").write_text("x")
    done = streamer("process", folder, "-o", tmp_path / "out", status=1)
    assert "broken.jpg: it is not an image" in done.stderr
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == sorted([*names, "take: 1.mp4"])
    for number, name in enumerate(names):
        alone = Enhancer(statistics={"stride": 1}).process(photo // (number + 2)).image
        assert np.array_equal(cv2.imread(str(tmp_path / "out" / name)), alone)


def test_images_become_a_video_in_natural_order_whatever_their_sizes(tmp_path):
    for number in (1, 2, 10):
        cv2.imwrite(
            str(tmp_path / f"f{number}.png"), np.full((32, 48) if number < 10 else (64, 96), number, np.uint8)
        )
    streamer("process", tmp_path / "f*.png", "-o", tmp_path / "out.mkv", "--preset", "none")
    assert list(ffmpeg("-i", tmp_path / "out.mkv", "-f", "rawvideo", "-")[:: 32 * 48]) == [1, 2, 10]


def test_nothing_is_overwritten_unasked(clip, tmp_path):
    (output := tmp_path / "out.mp4").write_text("precious")
    assert "--overwrite" in streamer("process", clip, "-o", output, status=2).stderr
    assert output.read_text() == "precious"
    streamer("process", clip, "-o", output, "--overwrite")
    assert "is an input" in streamer("process", output, "-o", output, "--overwrite", status=2).stderr
    assert len(checksums(output)) == 60


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interruption_leaves_the_old_file_and_no_part(tmp_path, start_process, number):
    source = generate(tmp_path / "in.mp4", seconds=10)
    (output := tmp_path / "out.mkv").write_text("precious")
    process = start_process(source, "-o", output, "--overwrite", command=with_slow_workers(0.2)).process
    until(lambda: list(tmp_path.glob(".*.part")))
    process.send_signal(number)
    assert process.wait(3) != 0
    [mark] = tmp_path.glob(".*.todo")
    until(lambda: sorted(tmp_path.iterdir()) == [mark, source, output])
    assert output.read_text() == "precious"
    streamer("process", source, "-o", output, "--resume")  # for which the mark says that the file is old
    assert len(checksums(output)) == len(checksums(source))
    assert sorted(tmp_path.iterdir()) == [source, output]


def test_a_terminal_gets_a_progress_bar(clip, tmp_path):
    ours, theirs = pty.openpty()
    environment = {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(
        [*COMMAND, "process", clip, "-o", tmp_path / "o.mp4"], stderr=theirs, env=environment
    ):
        shown = b""
        while b"wrote" not in shown:
            shown += os.read(ours, 4096)
    os.close(ours), os.close(theirs)
    assert b"60/60" in shown
    assert "━".encode() in shown


def test_resuming_does_what_is_missing_and_clears_up_after_a_dead_run(tmp_path):
    (clips := tmp_path / "clips").mkdir()
    (out := tmp_path / "out").mkdir()
    for name in "ab":
        generate(clips / f"{name}.mp4", seconds=0.2)
    (out / "a.mp4").write_text("done")
    with subprocess.Popen(["true"]) as dead:
        partial_path(out / "b.mp4", dead.pid).touch()
    assert "--resume" in streamer("process", clips, "-o", out, status=2).stderr
    streamer("process", clips, "-o", out, "--resume")
    assert sorted(path.name for path in out.iterdir()) == ["a.mp4", "b.mp4"]
    assert (out / "a.mp4").read_text() == "done"
    assert "skipping 2 of 2 files" in streamer("process", clips, "-o", out, "--resume").stderr


@pytest.mark.parametrize("given", ["clips", "clips/a.mkv"])
def test_resuming_makes_the_result_of_a_damaged_input_again(tmp_path, given):
    (clips := tmp_path / "clips").mkdir()
    whole = generate(clip := clips / "a.mkv", "-c:v", "ffv1", seconds=4).read_bytes()
    clip.write_bytes(whole[: len(whole) // 2])  # as while it is still being copied
    (out := tmp_path / "out").mkdir()
    streamer("process", tmp_path / given, "-o", out, status=1)
    assert 0 < len(checksums(out / "a.mkv")) < 90
    clip.write_bytes(whole)
    streamer("process", tmp_path / given, "-o", out, "--resume")
    assert len(checksums(out / "a.mkv")) == len(checksums(clip))
    assert [path.name for path in out.iterdir()] == ["a.mkv"]
    more = "--resume", "--preset", "inspection", "--mask", tmp_path / "mask.mkv"
    assert "exists, but not its mask" in streamer("process", clip, "-o", out, *more, status=2).stderr

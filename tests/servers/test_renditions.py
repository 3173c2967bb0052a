"""The sub stream, the untouched original, and outages that a recorder can see."""

from itertools import islice, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamer.media.coded import START_CODE, ParameterSets, parameter_sets
from tests.support.cameras import MjpegCamera, RtspServer, pattern
from tests.support.daemon import settings
from tests.support.faulty import RtspRelay
from tests.support.media import checksums, ffmpeg, ffprobe, first_frame, frame_times, generate, pitch
from tests.support.players import BareClient
from tools.benchmarks.picture_quality import distance

FRIGATE = "-avoid_negative_ts make_zero -fflags +genpts+discardcorrupt -rtsp_transport tcp -timeout 5000000"
FRIGATE = (*FRIGATE.split(), "-use_wallclock_as_timestamps", "1")


def test_the_sub_stream_is_small_and_slow_and_leaves_the_rest_as_it_is(run, closing, tmp_path):
    # A fixed curve, since an adaptive one drifts with the cars between the two pictures that are compared.
    daemon = run("--preset", "none", *settings(tone__gamma=0.6, sub__width=320, sub__fps=5)).await_frames()
    assert "h264 sub" not in daemon.stream()["outputs"]
    ffmpeg(
        "-rtsp_transport",
        "tcp",
        "-i",
        f"{daemon.rtsp}/main/sub",
        "-frames:v",
        8,
        "-c",
        "copy",
        sub := tmp_path / "sub.ts",
    )
    assert ffprobe(sub, "stream=width,height")["streams"] == [{"width": 320, "height": 180}]
    assert frame_times(sub)[-1] - frame_times(sub)[-6] >= 0.95
    closing(BareClient(f"{daemon.rtsp}/main/sub")).play()
    assert daemon.await_frames().stream()["width"] == 960
    assert daemon.stream()["outputs"]["h264"]["frames"] == 0
    main, snapshot = first_frame(*FRIGATE, "-i", f"{daemon.rtsp}/main"), daemon.snapshot()
    assert main.shape == snapshot.shape == (540, 960, 3)
    assert first_frame("-i", sub).mean() == pytest.approx(main.mean(), abs=5)


def is_a_run_of(played, cycle):
    """Whether the frames are those of a looped clip, in order and with none missing."""
    return any(played == (cycle * 20)[start : start + len(played)] for start in range(len(cycle)))


@pytest.mark.parametrize(
    ("name", "codec", "suffix"),
    [
        ("a.mp4", "libx264", "/original"),
        ("a.mkv", "libx265", "?view=original"),
        ("a.ts", "libx264", "/original"),
    ],
)
def test_the_original_is_bit_for_bit_the_cameras_across_a_loop(run, tmp_path, name, codec, suffix):
    clip = generate(
        tmp_path / name, "-f", "lavfi", "-i", "sine", "-c:v", codec, "-bf", 2, "-c:a", "aac", seconds=1.2
    )
    recordings = [tmp_path / f"r{ending}" for ending in (".mp4", ".mkv", ".ts")]
    targets = [part for path in recordings for part in ("-o", path)]
    daemon = run(clip, "--loop", *targets, *settings(record__view="original")).await_frames()
    reading = "-rtsp_transport", "tcp", "-i", f"{daemon.rtsp}/main{suffix}"
    ffmpeg(
        *reading, "-t", 3, "-fps_mode", "passthrough", "-c:v", "rawvideo", played := tmp_path / "played.nut"
    )
    assert [output["frames"] for label, output in daemon.stream()["outputs"].items() if "h264" in label] == [
        0
    ]
    daemon.close()
    for path in (played, *recordings):
        assert is_a_run_of(frames := checksums(path)[:-3], checksums(clip)), path
        assert len(frames) > 45
        assert pitch("-i", path) == pytest.approx(440, abs=5)


def test_a_late_client_of_the_original_starts_at_once_and_stays_through_a_reconnection(run, closing):
    relay = closing(RtspRelay(closing(RtspServer(pattern().replace("key-int-max=10", "key-int-max=9999")))))
    daemon = run(relay.url).await_frames(30)
    early = closing(BareClient(f"{daemon.rtsp}/main/original")).play()
    assert first_frame("-rtsp_transport", "tcp", "-i", early.url).shape == (240, 320, 3)
    relay.cut()
    starts = (
        packet for channel, packet in iter(early.packet, None) if channel == 0 and packet[12] & 31 in (7, 24)
    )
    assert next(starts)[4:8] != next(packet for packet in starts if relay.connections == 2)[4:8]


def test_any_other_source_is_encoded_once(run, closing, photo):
    daemon = run(closing(MjpegCamera(dark := photo[:, :450] // 4)).url).await_frames()
    assert distance(first_frame("-i", f"{daemon.rtsp}/main/original"), dark) < 3
    assert daemon.snapshot().mean() > 1.5 * dark.mean()


def test_a_wrong_view_is_refused_and_every_view_needs_the_login(run, closing, config):
    daemon = run()
    for suffix, status in {
        "/small": 404,
        "/sub?view=original": 404,
        "/sub/x": 404,
        "?width=320": 400,
    }.items():
        assert closing(BareClient(f"{daemon.rtsp}/main{suffix}")).ask("DESCRIBE")[0] == status
    locked = run(*config('auth = { username = "a", password = "secret" }'))
    for suffix in ("/sub", "/original"):
        assert closing(BareClient(f"{locked.rtsp}/main{suffix}")).ask("DESCRIBE")[0] == 401


def test_with_outage_disconnect_clients_are_dropped_until_the_camera_is_back(run, closing, photo):
    camera = closing(MjpegCamera(photo))
    daemon = run(camera.url, *settings(outage="disconnect", capture__timeout=2)).await_frames()
    players = [closing(BareClient(f"{daemon.rtsp}/main{view}")).play() for view in ("", "/sub", "/original")]
    viewer = closing(daemon.open("/stream"))
    camera.image = b"rubbish"
    for player in players:
        player.await_end()
        assert closing(BareClient(player.url)).ask("DESCRIBE")[0] == 503
    viewer.read()
    assert [daemon.open(path).status for path in ("/snapshot", "/stream", "/api/status")] == [503, 503, 200]
    camera.image = photo
    daemon.await_state("live")
    assert closing(BareClient(players[0].url)).ask("DESCRIBE")[0] == daemon.open("/snapshot").status == 200


def test_by_default_a_long_outage_drops_rtsp_clients_and_browsers_keep_the_picture(run, closing):
    camera = closing(RtspServer(pattern()))
    daemon = run(camera.url).await_frames()
    players = [closing(BareClient(f"{daemon.rtsp}/main{view}")).play() for view in ("", "/sub", "/original")]
    camera.close()
    for player in players:
        player.await_end()
        assert closing(BareClient(player.url)).ask("DESCRIBE")[0] == 503
    assert np.median(daemon.snapshot()) == pytest.approx(32, abs=3)
    closing(RtspServer(pattern(), camera.port))
    daemon.await_state("live")
    closing(BareClient(players[0].url)).play().await_frame()


def test_who_joins_the_original_in_an_outage_gets_the_card_and_goes_when_the_camera_is_back(run, closing):
    camera = closing(RtspServer(pattern()))
    daemon = run(camera.url, *settings(outage="picture")).await_frames()
    url = closing(BareClient(f"{daemon.rtsp}/main/original")).play().url
    camera.close()
    daemon.await_state("no signal")
    assert np.median(first_frame("-rtsp_transport", "tcp", "-i", url)) == pytest.approx(32, abs=3)
    (player := closing(BareClient(url)).play()).await_frame()
    closing(RtspServer(pattern(), camera.port))
    player.await_end()


def test_a_client_of_the_original_is_kept_waiting_for_a_rare_key_frame(run, closing):
    lossless = "key-int-max=9999 pass=quant quantizer=1"  # so that more than we keep has come since the last
    camera = closing(
        RtspServer(pattern(640, 480).replace("ball", "snow").replace("key-int-max=10", lossless))
    )
    daemon = run(camera.url, "--preset", "none").await_frames(50)
    player = closing(BareClient(f"{daemon.rtsp}/main/original")).play()
    assert player.packet()[0] == 1  # a report, which keeps it from timing out


def test_h265_is_sent_without_aggregation_packets_and_with_one_marker_a_frame(run, closing, tmp_path):
    clip = generate(tmp_path / "a.mp4", "-c:v", "libx265", "-bf", 0, "-g", 10)
    player = closing(BareClient(f"{run(clip, '--loop').await_frames().rtsp}/main/original")).play()
    packets = list(islice((packet for channel, packet in iter(player.packet, None) if channel == 0), 60))
    kinds = {packet[12] >> 1 for packet in packets}
    assert {32, 33, 34} <= kinds
    assert 48 not in kinds
    for packet, following in pairwise(packets):
        assert bool(packet[1] & 0x80) == (packet[4:8] != following[4:8])


@given(st.lists(st.binary(max_size=6)), st.sampled_from(["h264", "hevc"]))
def test_completing_a_frame_keeps_its_bytes_and_adds_only_parameter_sets(units, codec):
    known = {"h264": b"\0\0\1\x67a\0\0\1\x68b", "hevc": b"\0\0\1\x40a\0\0\1\x42b\0\0\1\x44c"}[codec]
    data = b"".join(START_CODE + unit for unit in units)
    completed = ParameterSets(codec, known).completed(data, key=True)
    assert completed.endswith(data)
    assert parameter_sets(completed, codec).keys() == parameter_sets(known, codec).keys()


@pytest.mark.parametrize("codec", ["libx264", "libx265"])
def test_ffmpeg_records_an_original_that_has_b_frames(run, tmp_path, codec):
    clip = generate(tmp_path / "a.mp4", "-c:v", codec, "-bf", 2, "-g", 25, seconds=6)
    url = f"{run(clip, '--loop').await_frames(30).rtsp}/main/original"
    ffmpeg("-rtsp_transport", "tcp", "-i", url, "-t", 1.5, "-c", "copy", copy := tmp_path / "copy.mkv")
    assert len(frames := checksums(copy)[:-3]) > 25
    assert is_a_run_of(frames, checksums(clip))


def test_the_sub_stream_has_a_quality_and_a_cap_of_its_own(run, tmp_path):
    def kilobytes(**given):
        url = f"{run(*settings(h264__quality=20, sub__width=480, **given)).await_frames().rtsp}/main/sub"
        ffmpeg(
            "-rtsp_transport", "tcp", "-i", url, "-t", 2, "-c", "copy", "-f", "h264", path := tmp_path / "sub"
        )
        size = path.stat().st_size / 1000
        path.unlink()
        return size

    assert kilobytes(sub__quality=40) < kilobytes() / 3
    assert kilobytes(sub__bitrate_kbps=50) < 3 * 50 / 8

"""Making and reading files with Debian's FFmpeg, which shares no code with the one that we bundle."""

import json
import subprocess

import numpy as np

from tests.support import needs


def ffmpeg(*arguments):
    if "-preset" not in arguments:  # x264 and x265 still use B-frames with it, and other encoders ignore it
        arguments = *arguments[:-1], "-preset", "veryfast", arguments[-1]
    command = [needs.program("ffmpeg"), "-nostdin", "-v", "error", "-y", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, timeout=120)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout


def generate(path, *arguments, source="testsrc2=size=160x120:rate=25", seconds=1):
    ffmpeg("-f", "lavfi", "-i", source, *arguments, "-t", seconds, f"file:{path}")
    return path


def ffprobe(path, entries, select=None):
    command = [needs.program("ffprobe", "ffmpeg"), "-v", "error", "-of", "json", "-show_entries", entries]
    command += ["-select_streams", select] if select else []
    command += ["-skip_loop_filter", "all", "-skip_idct", "all"]  # no pixel is looked at
    return json.loads(subprocess.run([*command, f"file:{path}"], capture_output=True, check=True).stdout)


def frame_times(path):
    frames = ffprobe(path, "frame=best_effort_timestamp_time", "v:0")["frames"]
    return [float(frame["best_effort_timestamp_time"]) for frame in frames]


def packet_times(path):
    """The same without decoding, for a file whose every packet is one frame."""
    packets = ffprobe(path, "packet=pts_time,flags", "v:0")["packets"]
    return sorted(float(packet["pts_time"]) for packet in packets if "D" not in packet["flags"])


def checksums(path, *arguments):
    """Of each decoded frame."""
    lines = ffmpeg(
        "-i", f"file:{path}", "-map", "0:v:0", *arguments, "-fps_mode", "passthrough", "-f", "framemd5", "-"
    )
    return [line.split()[-1] for line in lines.splitlines() if not line.startswith(b"#")]


def first_frame(*arguments):
    """As a player shows it, in BGR."""
    accurate = "scale=flags=accurate_rnd+full_chroma_int"
    data = ffmpeg(
        *arguments,
        "-frames:v",
        1,
        "-vf",
        accurate,
        "-pix_fmt",
        "rgb24",
        "-c:v",
        "ppm",
        "-f",
        "image2pipe",
        "-",
    )
    _, size, _, pixels = data.split(b"\n", 3)
    width, height = map(int, size.split())
    return np.frombuffer(pixels, np.uint8).reshape(height, width, 3)[..., ::-1]


BARS = np.array(
    [
        (191, 191, 191),
        (0, 191, 191),
        (191, 191, 0),
        (0, 191, 0),
        (191, 0, 191),
        (0, 0, 191),
        (191, 0, 0),
        (20, 20, 20),
    ],
    np.uint8,
)


def colour_bars(path, matrix, extent, *arguments):
    """A second of `BARS`, coded and tagged with this matrix (bt709, smpte170m) and range (tv, pc)."""
    still = path.with_suffix(".ppm")
    still.write_bytes(
        b"P6 320 180 255\n" + np.tile(np.repeat(BARS[:, ::-1], 40, axis=0), (180, 1, 1)).tobytes()
    )
    scale = f"scale=out_color_matrix={matrix}:out_range={extent}:flags=accurate_rnd,format=yuv420p"
    ffmpeg(
        "-loop",
        1,
        "-i",
        still,
        "-t",
        1,
        "-vf",
        scale,
        "-colorspace",
        matrix,
        "-color_range",
        extent,
        "-qp",
        0,
        *arguments,
        path,
    )
    return path


def bar_error(image):
    """The greatest error, in levels, in the middle of any bar."""
    return int(np.abs(image[90, 20::40].astype(int) - BARS).max())


def pitch(*arguments):
    """Of a second of the sound, in Hz."""
    samples = np.frombuffer(
        ffmpeg(*arguments, "-t", 1.5, "-map", "0:a", "-ar", 8000, "-ac", 1, "-f", "s16le", "-"), np.int16
    )
    return int(np.abs(np.fft.rfft(samples[-8000:], 8000)).argmax())


def certificate(folder, name="localhost"):
    """Self-signed, for this name and 127.0.0.1: its path, and its key's."""
    paths = folder / f"{name}.crt", folder / f"{name}.key"
    command = [
        needs.program("openssl"),
        "req",
        "-x509",
        "-newkey",
        "ec",
        "-pkeyopt",
        "ec_paramgen_curve:prime256v1",
        "-nodes",
        "-subj",
        f"/CN={name}",
    ]
    command += ["-addext", f"subjectAltName=DNS:{name},IP:127.0.0.1", "-out", paths[0], "-keyout", paths[1]]
    subprocess.run(command, check=True, capture_output=True)
    return paths

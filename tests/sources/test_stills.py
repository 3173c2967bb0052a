"""What stills really hold: TIFF's codecs and layouts, colour profiles, and places with no data."""

import io
import itertools
import struct
import subprocess
import sys

import cv2
import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps

from streamer.errors import SourceError
from streamer.media.arrays import image_from_frame
from streamer.sources.images import decode_image, read_images
from tests.support import needs
from tests.support.daemon import streamer

Y, X = np.mgrid[:40, :52] / np.array([39, 51])[:, None, None]
SCENE = np.dstack([X, Y, 1 - X * Y])  # RGB, from 0 to 1
BYTES = np.rint(SCENE * 255).astype(np.uint8)
INSIDE = np.hypot(X - 0.5, Y - 0.5) < 0.45
P3 = [0.68, 0.32, 0.265, 0.69, 0.15, 0.06]
P3_TO_SRGB = np.array([[1.2249, -0.2249, 0], [-0.0421, 1.0421, 0], [-0.0196, -0.0786, 1.0983]])
WIDE = imagecodecs.cms_profile("rgb", whitepoint=[0.3127, 0.329], primaries=P3, gamma=2.2)
LINEAR_GREY = imagecodecs.cms_profile("gray", whitepoint=[0.3127, 0.329], gamma=1.0)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


def shown(path):
    """Its only picture as grey or RGB, from 0 to 1."""
    [frame] = read_images(path)
    assert not frame.damaged
    image = image_from_frame(frame)
    return (image[..., ::-1] if image.ndim == 3 else image) / np.iinfo(image.dtype).max


def error(path, truth):
    """The greatest, in levels of 255."""
    picture = shown(path)
    assert picture.shape == truth.shape
    return np.abs(picture - truth).max() * 255


def recoded(path, *options):
    """A copy by libtiff, which shares no code with tifffile."""
    command = [needs.program("tiffcp", "libtiff-tools"), *options, path, copy := path.with_stem("copy")]
    subprocess.run(command, check=True, capture_output=True)
    return copy


def retagged(path, **tags):
    with tifffile.TiffFile(path, mode="r+") as file:
        for name, value in tags.items():
            file.pages.first.tags[name].overwrite(value)
    return path


def srgb(linear):
    linear = linear.clip(0, 1)
    return np.where(linear < 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)


@pytest.mark.parametrize("bits", [1, 2, 4, 6, 10, 12, 14])
@pytest.mark.parametrize("scene", [X, SCENE], ids=["grey", "colour"])
def test_any_depth_is_read_under_any_compression(path, bits, scene):
    codes = np.rint(scene * (2**bits - 1)).astype(np.uint8 if bits < 8 else np.uint16)
    tifffile.imwrite(path, codes, bitspersample=bits, photometric="rgb" if scene.ndim == 3 else "minisblack")
    for compression in ("none", "lzw", "zip", "zstd", "lzma", "packbits"):
        assert error(recoded(path, "-c", compression), codes / (2**bits - 1)) < 0.51


def test_a_predictor_wraps_round_at_the_samples_own_depth(path):
    codes = np.rint((1 - X) * 1023).astype(np.uint16)
    steps = np.diff(codes, prepend=np.uint16(0)) & 1023
    tifffile.imwrite(path, steps, bitspersample=10, extratags=[(316, "H", 1, 2)])
    path.write_bytes(path.read_bytes().replace(struct.pack("<2H", 316, 3), struct.pack("<2H", 317, 3), 1))
    assert error(path, codes / 1023) < 0.01


@pytest.mark.parametrize("dtype", ["u1", ">u2", "f2", ">f4", "f8"])
def test_layouts_and_predictors_change_nothing(path, dtype):
    samples = (SCENE if "f" in dtype else np.rint(SCENE * np.iinfo(dtype).max)).astype(dtype)
    layouts = itertools.product([None, (16, 32)], ["contig", "separate"], ["lzw", "zstd"], [False, True])
    for tile, planes, compression, predictor in layouts:
        data = np.moveaxis(samples, 2, 0) if planes == "separate" else samples
        options = {"tile": tile, "planarconfig": planes, "compression": compression, "predictor": predictor}
        tifffile.imwrite(path, data, photometric="rgb", rowsperstrip=16, **options)
        assert error(path, SCENE) < 0.51


@pytest.mark.parametrize("compression", ["jpeg", "jpeg2000", "jpegxl", "webp", "png", "lerc"])
def test_a_picture_codec_within_tiff(path, compression):
    tifffile.imwrite(path, BYTES, compression=compression, tile=(32, 32))
    assert np.abs(shown(path) - SCENE).mean() < 0.015


def test_jpeg_in_separate_planes(path):
    tifffile.imwrite(path, BYTES)
    assert error(recoded(path, "-c", "jpeg:r:95", "-p", "separate", "-r", "16"), SCENE) < 4


@pytest.mark.parametrize("options", [("-c", "g3"), ("-c", "g3:2d:fill"), ("-c", "g4", "-f", "lsb2msb")])
def test_a_fax(path, options):
    tifffile.imwrite(path, INSIDE, photometric="miniswhite")
    assert error(recoded(path, *options), 1.0 - INSIDE) == 0


@pytest.mark.parametrize("mode", ["P", "LA", "RGBA", "CMYK", "YCbCr"])
def test_each_colour_model_of_tiff(path, mode):
    image = Image.fromarray(BYTES).convert(mode)
    image.save(path, compression="tiff_lzw")
    assert error(path, np.asarray(image.convert("L" if mode == "LA" else "RGB")) / 255) < 2.1


def test_lab(path):
    lab = cv2.cvtColor(np.float32(SCENE), cv2.COLOR_RGB2Lab)
    samples = np.rint(lab * [655.35, 256, 256]).astype(np.int32).astype(np.uint16)
    tifffile.imwrite(path, samples, photometric="cielab")
    assert np.abs(shown(path) - SCENE).mean() < 0.04  # OpenCV's white is not TIFF's


@pytest.mark.parametrize("number", range(1, 9))
@pytest.mark.parametrize("mode", ["RGB", "YCbCr"])
def test_a_tiff_is_turned_upright(path, number, mode):
    image = Image.fromarray(BYTES)
    samples, tags = np.asarray(image.convert(mode)), [(274, "H", 1, number)]
    tifffile.imwrite(path, samples, photometric=mode, subsampling=(1, 1), compression="zstd", extratags=tags)
    image.getexif()[274] = number
    assert error(path, np.asarray(ImageOps.exif_transpose(image)) / 255) < 3.1


@pytest.mark.parametrize("options", [{"volumetric": True, "tile": (2, 16, 16)}, {"truncate": True}])
def test_layers_behind_one_directory_are_frames(path, options):
    tifffile.imwrite(path, layers := np.moveaxis(BYTES, 2, 0), photometric="minisblack", **options)
    assert np.array_equal([frame.luma for frame in read_images(path)], layers)


def test_a_tiff_from_the_network_is_read_as_a_file_is(path):
    tifffile.imwrite(path, BYTES, compression="zstd")
    assert np.array_equal(image_from_frame(decode_image(path.read_bytes(), "a camera")), BYTES[..., ::-1])


@pytest.mark.parametrize(("number", "name"), [(34661, "JBIG"), (40000, "40000")])
def test_a_compression_that_we_lack_is_named_and_is_no_damage(path, number, name):
    tifffile.imwrite(path, BYTES)
    with pytest.raises(SourceError, match=f"8-bit RGB with the compression {name}$"):
        shown(retagged(path, Compression=number))


@pytest.mark.parametrize("compression", [None, "lzw", "jpeg"])
@pytest.mark.parametrize("cut", ["within a page", "between pages"])
def test_a_tiff_that_is_cut_short_gives_its_whole_pages_and_says_so(path, compression, cut):
    with tifffile.TiffWriter(path) as file:
        for _ in range(3):
            file.write(BYTES, compression=compression, metadata=None)
    with tifffile.TiffFile(path) as file:
        last = file.pages[2]
    end = last.offset if cut == "between pages" else last.dataoffsets[0] + last.databytecounts[0] - 50
    path.write_bytes(path.read_bytes()[:end])
    frames = read_images(path)
    assert len(list(itertools.islice(frames, 2))) == 2
    with pytest.raises(SourceError, match="cut short"):
        next(frames)


def test_pages_that_lead_in_a_circle_are_read_once(path):
    tifffile.imwrite(path, np.moveaxis(BYTES, 2, 0), photometric="minisblack", byteorder="<")
    data = bytearray(path.read_bytes())
    with tifffile.TiffFile(path) as file:
        struct.pack_into("<I", data, file.pages.next_page_offset, file.pages[1].offset)
    path.write_bytes(data)
    done = streamer("process", path, "-o", path.with_suffix(".mkv"), status=1)
    assert ("damaged" in done.stderr, "(3 frames)" in done.stderr) == (True, True)


def test_a_page_with_too_many_samples_is_refused_from_its_header(path):
    tifffile.imwrite(path, BYTES, tile=(16, 16))
    with pytest.raises(SourceError, match="over the limit"):
        shown(retagged(path, TileWidth=1 << 20, TileLength=1 << 20))


@pytest.mark.parametrize(
    ("dtype", "void", "tag"),
    [
        ("f4", np.finfo("f4").min, "-3.40282e+38"),
        ("f4", np.finfo("f4").max, None),
        ("f4", -9999.9, "-9999.9"),
        ("f2", -9999, "-9999"),
        ("f8", np.finfo("f8").min, "-1.7976931348623157e+308"),
        ("f4", np.nan, "nan"),
        ("f4", 0, "0"),
        ("i2", -32768, "-32768"),
        ("i2", 32767, "32767.0"),
        ("u4", 2**32 - 1, "4294967295"),
    ],
)
def test_no_data_is_black_and_has_no_say_in_the_scale(path, dtype, void, tag):
    values = np.rint(100 + 51 * X)
    tags = [(42113, "s", 0, tag)] * bool(tag)
    tifffile.imwrite(path, np.where(INSIDE, values, void).astype(dtype), extratags=tags)
    low, high = values[INSIDE].min(), values[INSIDE].max()
    assert error(path, INSIDE * (values - low) / (high - low)) < 0.01


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_no_data_among_levels_is_black_only_where_all_samples_have_it(path, dtype):
    white = np.iinfo(dtype).max
    samples = np.where(INSIDE[..., None], np.rint(SCENE * white), white).astype(dtype)
    samples[20, 20] = white, 0, white
    tifffile.imwrite(path, samples, extratags=[(42113, "s", 0, str(white))])
    assert error(path, samples / white * INSIDE[..., None]) == 0


def saved(path, samples, profile, mode=None, **options):
    image = (
        Image.frombytes(mode, samples.shape[1::-1], samples.tobytes()) if mode else Image.fromarray(samples)
    )
    exact = {} if path.suffix == ".tif" else {"quality": 100, "subsampling": "4:4:4", "lossless": True}
    image.save(path, icc_profile=profile, **exact, **options)
    return path


@pytest.mark.parametrize("ending", ["jpg", "png", "tif", "webp", "avif"])
@pytest.mark.parametrize("kind", ["wide", "grey", "grey with a colour profile"])
def test_a_profile_is_converted_to_srgb(tmp_path, ending, kind):
    grey = BYTES[..., 0] // 2 + 64
    samples, profile, truth = {
        "wide": (BYTES, WIDE, srgb(SCENE**2.2 @ P3_TO_SRGB.T)),
        "grey": (grey, LINEAR_GREY, srgb(grey / 255)),
        "grey with a colour profile": (grey // 8, WIDE, srgb((grey // 8 / 255) ** 2.2)),
    }[kind]
    picture = shown(saved(tmp_path / f"a.{ending}", samples, profile))
    assert np.abs(np.atleast_3d(picture) - np.atleast_3d(truth)).mean() < 1.5 / 255


def test_a_profile_holds_for_every_frame(tmp_path):
    more = {"save_all": True, "append_images": [Image.fromarray(np.full((8, 8), 128, np.uint8))]}
    path = saved(tmp_path / "a.png", np.full((8, 8), 55, np.uint8), LINEAR_GREY, **more)
    assert [frame.luma[0, 0] for frame in read_images(path)] == [128, 188]


def test_a_deep_picture_keeps_its_depth_through_a_profile(path):
    tifffile.imwrite(path, np.rint(SCENE * 65535).astype(np.uint16), iccprofile=WIDE)
    assert error(path, srgb(SCENE**2.2 @ P3_TO_SRGB.T)) < 0.4


@pytest.mark.parametrize("ending", ["jpg", "tif"])
def test_inks_are_mixed_by_their_profile(tmp_path, ending):
    inks, profile, exif = np.dstack([BYTES, BYTES[..., 0] // 3]), needs.press_profile(), Image.Exif()
    exif[274] = 3
    path = saved(tmp_path / f"a.{ending}", inks, profile, "CMYK", exif=exif)
    printed = Image.frombytes("CMYK", (52, 40), inks[::-1, ::-1].tobytes())
    truth = ImageCms.profileToProfile(printed, io.BytesIO(profile), ImageCms.createProfile("sRGB"), 0, "RGB")
    assert np.abs(shown(path) * 255 - truth).mean() < 1


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_an_srgb_profile_changes_no_pixel(path, dtype):
    samples = np.rint(SCENE * np.iinfo(dtype).max).astype(dtype)
    curve = np.linspace(0, 1, 1024)
    table = np.where(curve < 0.04045, curve / 12.92, ((curve + 0.055) / 1.055) ** 2.4)
    primaries = {"whitepoint": [0.3127, 0.329], "primaries": [0.64, 0.33, 0.3, 0.6, 0.15, 0.06]}
    profile = imagecodecs.cms_profile("rgb", transferfunction=np.uint16(table * 65535), **primaries)
    tifffile.imwrite(path, samples, iccprofile=profile)
    assert error(path, samples / np.iinfo(dtype).max) == 0


@pytest.mark.parametrize("profile", [b"no profile", WIDE[:200]], ids=["rubbish", "cut"])
def test_a_broken_profile_costs_only_a_warning(tmp_path, caplog, profile):
    assert error(saved(tmp_path / "a.png", BYTES, profile), BYTES / 255) == 0
    assert "colour profile cannot be used" in caplog.text


def test_process_writes_srgb(tmp_path):
    source = saved(tmp_path / "a.jpg", np.full((32, 32, 3), (190, 70, 50), np.uint8), WIDE)
    streamer("process", source, "-o", tmp_path / "out.png", "--preset", "none")
    assert shown(tmp_path / "out.png")[9, 9] * 255 == pytest.approx((207, 55, 35), abs=3)


def test_a_plain_still_loads_none_of_these_libraries(tmp_path):
    script = (
        "import sys, pathlib, streamer.cli.commands, streamer.daemon.run, streamer.sources.images as images;"
        "list(images.read_images(pathlib.Path(sys.argv[1]))); print(*sys.modules)"
    )
    command = [sys.executable, "-c", script, saved(tmp_path / "a.jpg", BYTES, None)]
    assert not {"imagecodecs", "tifffile", "PIL"} & set(subprocess.check_output(command, text=True).split())

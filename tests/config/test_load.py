import codecs
from typing import get_args

import pytest

from streamer.config.load import CommandLine, load_config
from streamer.config.stream import StreamSettings
from streamer.errors import SettingsError

GATE = '[streams.gate]\nsource = "demo"\n'


@pytest.fixture
def load(tmp_path):
    def from_text(text, only_main=False, **given):
        (tmp_path / "c.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_config(CommandLine(tmp_path / "c.toml", **given), only_main)

    return from_text


def test_later_wins_preset_then_defaults_then_stream_then_command_line(load):
    text = """
        [defaults]
        preset = "night"
        contrast = { clip_limit = 3, tiles = [2, 2], strength = 0.9 }
        [streams.gate]
        source = "demo"
        contrast = { clip_limit = 4, tiles = [3, 3] }
    """
    contrast = load(text, assignments=["contrast.clip_limit=5"]).streams["gate"].contrast
    assert (contrast.method, contrast.strength, contrast.tiles, contrast.clip_limit) == (
        "clahe",
        0.9,
        (3, 3),
        5,
    )
    assert load(text, preset="none").streams["gate"].contrast.method == "none"


def test_with_nothing_given_the_stream_is_the_demo():
    [(name, stream)] = load_config(CommandLine()).streams.items()
    assert (name, stream.source, stream.preset) == ("main", "demo", "auto")


def test_a_source_on_the_command_line_is_main_and_comes_first(load):
    assert list(load(GATE, source="0").streams) == ["main", "gate"]


def test_processing_takes_the_tuning_of_a_configs_only_stream(load):
    [main] = load(GATE + 'preset = "fog"', only_main=True, source="a.mp4").streams.values()
    assert (main.source, main.preset) == ("a.mp4", "fog")


def test_paths_start_from_the_configs_folder(load, tmp_path):
    (tmp_path / "secret").write_text("p@ss word\r\n")
    gate = load('[streams.gate]\nsource = "a.mp4"\npassword_file = "secret"').streams["gate"]
    assert (gate.source, gate.password) == (str(tmp_path / "a.mp4"), "p@ss word")


def test_set_takes_toml_or_a_bare_word():
    assignments = [
        "contrast.method=clahe",
        "contrast.tiles=[4, 2]",
        "tone.auto_exposure=false",
        "password=0123",
    ]
    main = load_config(CommandLine(assignments=assignments)).streams["main"]
    assert (main.contrast.method, main.contrast.tiles, main.tone.auto_exposure) == ("clahe", (4, 2), False)
    assert main.password == "0123"


CLEAN = '[streams."cour"]\nsource = "/vidéos/a.mp4"\ncontrast.method = "clahe"\n'


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("clahe", "CLAHE"),
    ],
    ids=["bom", "utf-16", "utf-16 unmarked", "legacy", "crlf", "cr", "capitals"],
)
def test_however_it_was_saved_it_means_the_same(load, saved):
    assert load(saved) == load(CLEAN)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            GATE + "contrast.clip_limt = 2",
            "streams.gate.contrast.clip_limt: unknown key; did you mean clip_limit?",
        ),
        ("[defaults]\ntone.gama = 2\n" + GATE, "defaults.tone.gama: unknown key; did you mean gamma?"),
        ("worker = 2", "worker: unknown key; did you mean workers?"),
        (
            'preset = "fog"',
            "preset: unknown key; it is a stream's key, so put it under [defaults] or [streams.NAME]",
        ),
        ("workers = 0", "workers: 0 is not allowed; it must be greater than or equal to 1"),
        ("workers = true", "workers: true is not allowed; it is not a switch, so it cannot be true or false"),
        (
            "version = 2",
            "version: 2 is not allowed; it must be 1; a later format needs a later release of streamer",
        ),
        ('http.listen = "8080"', 'http.listen: "8080" is not allowed; it must be HOST:PORT'),
        (GATE + 'preset = "nite"', 'streams.gate.preset: "nite" is not known; did you mean night?'),
        (
            GATE + 'sharpen.method = "x"',
            '"x" is not known; use one of none, laplacian4, laplacian8, unsharp, mask',
        ),
        (
            GATE + "tone.brightness = 101",
            "brightness: 101 is not allowed; it must be less than or equal to 100",
        ),
        (GATE + "tone.gamma = nan", "gamma: NaN is not allowed; it must be a finite number"),
        (GATE + 'tone.gamma = "high"', 'gamma: "high" is not allowed; it must be a valid number'),
        (GATE + "contrast.tiles = [8]", "tiles: [8] has too few items"),
        (GATE + "contrast.tiles = 8", "tiles: 8 is not allowed; it must be a list in square brackets"),
        (
            GATE + "contrast.tiles = [8, 999]",
            "[8, 999] is not allowed; each item must be less than or equal to 64",
        ),
        (GATE + "contrast.window = 8", "window: 8 is not allowed; it must be odd"),
        (
            GATE + 'contrast = "clahe"',
            "contrast: must be a table; set a key within it, such as contrast.method",
        ),
        (
            GATE + 'contrast.target = "histogram"',
            'streams.gate.contrast: target = "histogram" needs histogram',
        ),
        (GATE + "statistics.region = [1, 0, 0, 1]", "with left < right and top < bottom"),
        (GATE + "statistics.region = [0, 0, 640, 480]", "each item must be a fraction of the frame"),
        (GATE + "statistics.ignore = [[0, -5, 1, 1]]", "each item must be a fraction of the frame"),
        (GATE + "inspect.line = [320, 0, 320, 480]", "from 0 to 1, and not in pixels"),
        (GATE + "capture.width = 640", "streams.gate.capture: width and height go together"),
        (GATE + 'password_file = "none"', "streams.gate.password_file: cannot read"),
        (GATE + "password = 123456", "streams.gate.password: must be a valid string"),
        ("[streams.gate]", "streams.gate.source: is required"),
        ('[streams.gate]\nsource = "ftp://u:123456@h/"', "source: ftp:// is not known; use one of rtsp"),
        ('[streams]\nsource = "demo"', "streams.source: a stream needs a name"),
        ('[streams."a/b"]\nsource = "demo"', "streams.a/b: a name is part of URLs"),
        ("[[streams]]", "streams: must be a table, written [streams.NAME]"),
        ("".join(f'streams.s{n}.source = "demo"\n' for n in range(65)), "at most 64"),
        (GATE + "tone.gamma = 2,5", "line 3: it has a decimal comma"),
        (GATE + "password = “123456”", "line 3: it has curly quotes"),
        ('[streams.gate]\nsource = "C:\\Users\\a.mp4"', "line 2: a backslash"),
        ('[streams.gate]\nsource = "d:\\new\\take.mp4"', "source: holds a control character; a backslash"),
        (GATE + "preset = night", "line 3: text needs quotes"),
        (GATE + "loop = True", "line 3: a switch is true or false"),
        (GATE + 'source = "0"', "line 3: this key is set twice"),
        (b"\x81\x8d\xff", "is not text"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_bad_config_gets_the_place_the_rule_and_the_way_out(load, text, message):
    with pytest.raises(SettingsError) as refusal:
        load(text)
    assert message in str(refusal.value)
    assert "123456" not in str(refusal.value)


def test_targets_on_the_command_line_are_added_to_the_configs(load):
    text = f'[defaults]\noutputs = ["/a.mp4"]\n{GATE}report.targets = ["/a.csv"]'
    gate = load(text, outputs=["/b.mp4", "/a.mp4"], reports=["/b.csv"]).streams["gate"]
    assert (gate.outputs, gate.report.targets) == (("/a.mp4", "/b.mp4"), ("/a.csv", "/b.csv"))
    gate = load(text, outputs=["/b.mp4"], assignments=['outputs=["/c.mp4"]']).streams["gate"]
    assert gate.outputs == ("/c.mp4", "/b.mp4")


@pytest.mark.parametrize("wrong", ['outputs = "a.mp4"', "report = 1", "report.targets = {}"])
def test_targets_on_the_command_line_hide_no_fault_in_the_configs(load, wrong):
    with pytest.raises(SettingsError, match=f"^streams.gate.{wrong.split()[0]}: "):
        load(GATE + wrong, outputs=["b.mp4"], reports=["b.csv"])


def test_a_daemons_key_given_with_set_points_to_its_flag(load):
    with pytest.raises(SettingsError, match=r"use --listen$"):
        load(GATE, assignments=["http.listen=:80"])


def numeric_keys():
    for table, field in StreamSettings.model_fields.items():
        for key, inner in getattr(field.annotation, "model_fields", {}).items():
            if {int, float} & {inner.annotation, *get_args(inner.annotation)}:
                yield f"{table}.{key}"


def test_every_number_has_an_upper_bound():
    keys = list(numeric_keys())
    assert {"clean.min_area", "contrast.min_count"} < set(keys)
    for key in keys:
        with pytest.raises(SettingsError, match=key):
            load_config(CommandLine(assignments=[f"{key}={10**20}"]))

import re
import tomllib
from pathlib import Path

import pytest

from streamer.config.load import CommandLine, load_config
from tools import reference

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "config" / "streamer.toml"


def test_the_example_config_equals_the_defaults():
    assert load_config(CommandLine(EXAMPLE)) == load_config(CommandLine())


def test_so_does_every_value_that_it_has_commented_out(tmp_path):
    text = re.sub(r"^#(?=\w)", "", EXAMPLE.read_text(), flags=re.MULTILINE)
    assert len(tomllib.loads(text)["defaults"]["contrast"]) > 5
    (tmp_path / "all.toml").write_text(text)
    assert load_config(CommandLine(tmp_path / "all.toml")) == load_config(CommandLine())


@pytest.mark.parametrize("path", reference.FILES)
def test_the_generated_files_are_current(path):
    assert (ROOT / path).read_text() == reference.FILES[path](), "run: python -m tools.reference"

import re
import tomllib
from pathlib import Path

import pytest

from streamer.config.load import CommandLine, load_config
from tools import reference

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "config" / "streamer.toml"


def test_the_example_config_equals_the_defaults():
    assert load_config(CommandLine(EXAMPLE, edit_streams=True)) == load_config(CommandLine())


def test_so_does_every_value_that_it_has_commented_out(tmp_path):
    text = re.sub(r"^#(?=\w)", "", EXAMPLE.read_text().partition("#[streams")[0], flags=re.MULTILINE)
    assert len(tomllib.loads(text)["defaults"]["contrast"]) > 5
    (tmp_path / "all.toml").write_text(text)
    assert load_config(CommandLine(tmp_path / "all.toml", edit_streams=True)) == load_config(CommandLine())


@pytest.mark.parametrize("page", sorted((ROOT / "docs").glob("*.md")), ids=lambda page: page.name)
def test_the_manuals_examples_can_be_pasted_into_it(tmp_path, page):
    for example in re.findall(r"```toml\n(.*?)```", page.read_text(), re.DOTALL):
        # Files that an example names exist only on the reader's machine.
        (tmp_path / "c.toml").write_text(
            EXAMPLE.read_text() + re.sub(r'(_files? = \[?")', r"\1$CREDENTIALS_DIRECTORY/", example)
        )
        assert load_config(CommandLine(tmp_path / "c.toml", only_checking=True)) != load_config(
            CommandLine(EXAMPLE)
        )


@pytest.mark.parametrize("path", reference.FILES)
def test_the_generated_files_are_current(path):
    assert (ROOT / path).read_text() == reference.FILES[path](), "run: python -m tools.reference"

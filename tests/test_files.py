import string

import pytest
from hypothesis import given
from hypothesis.strategies import text

from streamer.files import read_text, write_whole

WESTERN = string.ascii_letters + string.digits + string.punctuation + "äöüßéñ€§°£" * 3


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@given(password=text(WESTERN + "密码пароль😀", max_size=24))
def test_any_password_saved_as_unicode_is_read_as_it_was_typed(tmp_path_factory, encoding, password):
    (path := tmp_path_factory.getbasetemp() / "password").write_text(f"{password}\r\n", encoding)
    assert read_text(path) == f"{password}\n"


@pytest.mark.parametrize("password", ["P§2CL", "ñ-$+", "Süßwasser€"])
def test_a_short_password_in_windows_1252_is_read_as_it_was_typed(tmp_path, password):
    (tmp_path / "password").write_text(f"{password}\n", "cp1252")
    assert read_text(tmp_path / "password") == f"{password}\n"


def test_a_file_that_cannot_be_replaced_leaves_nothing_behind(tmp_path):
    (tmp_path / "taken").mkdir()
    with pytest.raises(IsADirectoryError):
        write_whole(tmp_path / "taken", b"new")
    write_whole(tmp_path / "secret", b"new", 0o600)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["secret", "taken"]
    assert (tmp_path / "secret").stat().st_mode & 0o777 == 0o600

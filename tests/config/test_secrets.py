"""A password is never shown, however the address round it is mistyped."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamer.config.load import CommandLine, load_config
from streamer.config.show import effective_toml
from streamer.errors import SettingsError
from streamer.logs import one_line
from tests.support.daemon import ANY_PORTS, streamer

LOGIN = "admin:hunter2@127.0.0.1:9/live"


@pytest.mark.parametrize("source", [LOGIN, f"rtsp:/{LOGIN}", f"'rtsp://{LOGIN}'"])
def test_no_command_shows_the_password_of_a_mistyped_address(config, source):
    for arguments in (
        ("run", source, *ANY_PORTS),
        ("probe", source),
        ("check", *config(f'streams.a.source = "{source}"')),
    ):
        done = streamer(*arguments, status=2)
        assert "hunter2" not in done.stdout + done.stderr
        assert "rtsp://" in done.stderr


@given(
    st.sampled_from(
        ["source = {}", "outputs = [{}]", "report.targets = [{}]", "preset = {}", "username = {}"]
    ),
    st.text(" '<(\u00a0a=", max_size=3),
    st.sampled_from(["rtsp://", "rtsp:/", "rtsp//", "", "RTSP://", "mqtt://", "http:///"]),
    st.text("abc#/?@:% ", max_size=4),
    st.integers(10**6, 10**7),
)
def test_no_key_shows_it(tmp_path_factory, line, before, scheme, awkward, number):
    path, secret = tmp_path_factory.getbasetemp() / "secrets.toml", f"pw{number}"
    address = f'"{before}{scheme}admin:{awkward}{secret}@camera:554/live.mkv{before}"'
    path.write_text(f'defaults.source = "demo"\n[streams.a]\n{line.format(address)}')
    try:
        shown = effective_toml(load_config(CommandLine(path)))
    except SettingsError as error:
        shown = one_line(str(error))
    assert secret not in shown


def test_spaces_round_a_url_are_trimmed():
    assert load_config(CommandLine(source=f" rtsp://{LOGIN}\n")).streams["main"].source == f"rtsp://{LOGIN}"


@pytest.mark.parametrize("password", ["abc&xyz", "abc&xyz=7", "&xyz&"])
def test_a_password_in_a_query_is_hidden_past_a_raw_ampersand(password):
    shown = streamer("check", "--set", f"source=http://127.0.0.1/a.cgi?pwd={password}&channel=1").stdout
    assert "xyz" not in shown
    assert "pwd=***&channel=1" in shown

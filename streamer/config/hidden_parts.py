"""A client sees a camera's address without its secrets, and sends that back when it changes it."""

import re
from dataclasses import replace

from streamer.errors import SettingsError
from streamer.logs import HIDDEN, redact
from streamer.net.addresses import Url, scheme_of, trimmed
from streamer.sources.kinds import shown_source

_MARK = re.compile(rf"([^?&;/*]*){re.escape(HIDDEN)}")  # with the key before it


def filled_in(source: str, stored: str | None) -> str:
    """`source` with each *** replaced by what it hides of the `stored` address. Raises `SettingsError`.

    Like a password, what may be a secret goes to no other server unless it is given again.
    """
    source = trimmed(source)
    if HIDDEN not in source or not scheme_of(source):
        return source
    try:
        url, before = Url.parse(source), Url.parse(stored) if stored and scheme_of(stored) else None
        server, old_server = url.server(0), before.server(0) if before else None
    except ValueError as error:
        raise SettingsError(f"source: {error}") from None
    if url.password == HIDDEN:
        raise SettingsError(f"source: {HIDDEN} stands for something secret; type the whole address again")
    hidden = _hidden_in(stored) if stored else {}

    def fill(mark: re.Match[str]) -> str:
        key = mark[1]
        if hidden.get(key) and before and old_server:
            part = key + hidden[key].pop(0)
            is_plain = key.endswith("=") and redact(f"?{part}") == f"?{part}"  # hidden only to be safe
            if (url.scheme, server) == (before.scheme, old_server) or (
                is_plain and server[0] == old_server[0]
            ):
                return part
        raise SettingsError(f"source: {mark[0]} stands for something secret; type it again for this address")

    return replace(url, location=_MARK.sub(fill, url.location)).with_login()


def _hidden_in(stored: str) -> dict[str, list[str]]:
    """The values that are not shown, in their order under the key before each."""
    shown = shown_source(stored)
    first, *texts = map(re.escape, f"{shown}\n".split(HIDDEN))
    values = re.fullmatch(first + "".join(f"(?>(.*?){text})" for text in texts), f"{stored}\n")
    hidden: dict[str, list[str]] = {}
    for key, value in zip(_MARK.findall(shown), values.groups() if values else (), strict=False):
        hidden.setdefault(key, []).append(value)
    return hidden

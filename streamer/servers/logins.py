"""Who a request is from: by Basic or by Digest."""

import base64
import hashlib
import hmac
from collections.abc import Iterator
from typing import Literal
from urllib.request import parse_http_list

from streamer.config.daemon import Auth

Rights = Literal["all", "read"]

REALM = "streamer"


def rights_of(auth: Auth, header: str, method: str = "", nonce: str | None = None) -> Rights | None:
    """What an Authorization header allows. Digest is taken only against a `nonce` that we gave out."""
    if not auth.is_required:
        return "all"
    scheme, _, credentials = header.strip().partition(" ")
    for username, password, rights in logins_of(auth):
        if scheme.lower() == "basic" and _is_basic(credentials, username, password):
            return rights
        if (
            scheme.lower() == "digest"
            and nonce
            and _is_digest(credentials, username, password, method, nonce)
        ):
            return rights
    return None


def logins_of(auth: Auth) -> Iterator[tuple[str, str, Rights]]:
    if auth.username and auth.password:
        yield auth.username, auth.password, "all"
    if auth.read_only.username and auth.read_only.password:
        yield auth.read_only.username, auth.read_only.password, "read"


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def _is_basic(credentials: str, username: str, password: str) -> bool:
    try:
        given = base64.b64decode(credentials)
    except ValueError:
        return False
    login = f"{username}:{password}"
    # Python's `requests`, among others, sends Latin-1.
    return hmac.compare_digest(given, _bytes(login)) or hmac.compare_digest(
        _bytes(given.decode("latin-1")), _bytes(login)
    )


def digest_fields(credentials: str) -> dict[str, str]:
    pairs = (item.partition("=") for item in parse_http_list(credentials))
    return {key.strip().lower(): value.strip().strip('"') for key, _, value in pairs}


def _is_digest(credentials: str, username: str, password: str, method: str, nonce: str) -> bool:
    """RFC 2617, with MD5: the only kind that recorders know."""

    def md5(*parts: str) -> str:
        return hashlib.md5(_bytes(":".join(parts))).hexdigest()

    given = digest_fields(credentials)
    counted = [given.get(key, "") for key in ("nc", "cnonce", "qop")] if "qop" in given else []
    expected = md5(md5(username, REALM, password), nonce, *counted, md5(method, given.get("uri", "")))
    return hmac.compare_digest(_bytes(given.get("response", "").lower()), _bytes(expected))

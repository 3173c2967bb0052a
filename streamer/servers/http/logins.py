"""The login of an HTTP request."""

from collections.abc import Callable
from typing import NoReturn

from aiohttp import web

from streamer.config.daemon import Auth
from streamer.servers.login_limit import LoginLimit, TooManyLoginsError
from streamer.servers.logins import REALM, Rights, digest_fields, rights_of
from streamer.servers.replays import ReplayGuard


class Logins:
    """Checks logins for all HTTP ports together. Its methods raise the answer to one that fails."""

    def __init__(self) -> None:
        self.limit, self.replays = LoginLimit(), ReplayGuard()

    def rights(self, request: web.Request, auth: Auth, takes_digest: bool) -> Rights:
        if not auth.is_required:
            return "all"
        header, nonce, given = request.headers.get("Authorization", ""), None, {}
        if takes_digest and header.lower().startswith("digest "):
            given = digest_fields(header[len("digest ") :])
            nonce = given.get("nonce", "")
            if not (
                self.replays.is_current(nonce)
                and given.get("uri", "").endswith((request.raw_path, request.rel_url.raw_path))
            ):
                self._challenge(request, takes_digest, is_stale=True)
        rights = (
            self.attempt(request, lambda: rights_of(auth, header, request.method, nonce)) if header else None
        )
        if rights is None or (nonce and not self.replays.is_new(given["response"].lower())):
            self._challenge(request, takes_digest, is_stale=rights is not None)
        return rights

    def attempt(self, request: web.Request, check: Callable[[], Rights | None]) -> Rights | None:
        """What `check` gives, unless the client's address has failed too often."""
        try:
            return self.limit.attempt(request.remote or "", check)
        except TooManyLoginsError as error:
            headers = {"Retry-After": str(error.seconds)}
            raise web.HTTPTooManyRequests(text=f"{error}\n", headers=headers) from None

    def _challenge(self, request: web.Request, with_digest: bool, is_stale: bool) -> NoReturn:
        refusal = web.HTTPUnauthorized(text="a login is needed\n")
        if request.headers.get("X-Requested-With") == "streamer-console":
            raise refusal  # it asks by itself; at a challenge, the browser would hold the answer back
        if with_digest:
            digest = f'Digest realm="{REALM}", nonce="{self.replays.new_nonce()}", qop="auth", algorithm=MD5'
            refusal.headers.add("WWW-Authenticate", digest + ", stale=true" * is_stale)
        refusal.headers.add(
            "WWW-Authenticate", f'Basic realm="{REALM}"' + ', charset="UTF-8"' * (not with_digest)
        )
        raise refusal

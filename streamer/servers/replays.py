"""Refusing a login that somebody has overheard and sends again."""

import hashlib
import hmac
import secrets
import time

_REMEMBERED = 100_000  # logins in each of two generations: at one a second, more than a day
_NONCE_SECONDS = 300


class ReplayGuard:
    """Remembers the proofs that were accepted. It needs no clock, since recorders' are often wrong."""

    def __init__(self) -> None:
        self._newer: set[int] = set()
        self._older: set[int] = set()
        self._key = secrets.token_bytes(32)

    def is_new(self, proof: str) -> bool:
        digest = int.from_bytes(hashlib.sha256(proof.encode(errors="replace")).digest()[:7])
        if digest in self._newer or digest in self._older:
            return False
        if len(self._newer) == _REMEMBERED:
            self._newer, self._older = set(), self._newer
        self._newer.add(digest)
        return True

    def new_nonce(self) -> str:
        """A nonce for Digest. It is signed, so that giving one out costs no memory."""
        return self._signed(f"{int(time.monotonic()):08x}{secrets.token_hex(4)}")

    def is_current(self, nonce: str) -> bool:
        is_ours = nonce.isascii() and hmac.compare_digest(nonce, self._signed(nonce[:16]))
        return is_ours and time.monotonic() - int(nonce[:8], 16) < _NONCE_SECONDS

    def _signed(self, text: str) -> str:
        return text + hmac.new(self._key, text.encode(), "sha256").hexdigest()[:16]

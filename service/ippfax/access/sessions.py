"""Who has signed in, and who keeps guessing. Both live in memory only, and in bounded space."""

import hashlib
import math
import secrets
import time
from ipaddress import IPv6Address, ip_network

from ippfax.access.peers import IpAddress

SESSION_SECONDS = 7 * 86400
MAX_SESSIONS = 1000
MAX_GUESSES = 10
GUESS_SECONDS = 60
MAX_GUESSERS = 10_000


class Sessions:
    """Tokens are looked up by their hash, so the time taken says nothing about them."""

    def __init__(self) -> None:
        self._ends: dict[bytes, float] = {}

    def open(self) -> str:
        token = secrets.token_urlsafe(32)
        self._ends[_digest(token)] = time.time() + SESSION_SECONDS
        if len(self._ends) > MAX_SESSIONS:
            del self._ends[next(iter(self._ends))]
        return token

    def is_open(self, token: str) -> bool:
        return self._ends.get(_digest(token), 0) > time.time()

    def close(self, token: str) -> None:
        self._ends.pop(_digest(token), None)


class Guesses:
    """An address gets `MAX_GUESSES` wrong passwords in `GUESS_SECONDS`."""

    def __init__(self) -> None:
        self._counts: dict[object, tuple[float, int]] = {}

    def wait_seconds(self, address: IpAddress) -> int:
        end, count = self._current(address)
        return math.ceil(end - time.monotonic()) if count >= MAX_GUESSES else 0

    def add(self, address: IpAddress) -> None:
        end, count = self._current(address)
        self._counts[_guesser(address)] = end, count + 1
        if len(self._counts) > MAX_GUESSERS:
            del self._counts[next(iter(self._counts))]

    def _current(self, address: IpAddress) -> tuple[float, int]:
        end, count = self._counts.get(_guesser(address), (0, 0))
        return (end, count) if end > time.monotonic() else (time.monotonic() + GUESS_SECONDS, 0)


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()


def _guesser(address: IpAddress) -> object:
    """One IPv6 host can take any address of its /64."""
    return ip_network((address, 64), strict=False) if isinstance(address, IPv6Address) else address

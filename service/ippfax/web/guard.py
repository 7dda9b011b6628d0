"""Who may use the inbox: whoever has its password, and this machine's own users under a loopback name.

A page that rebinds its name to this machine is neither, and the session cookie is not sent to its name.
"""

import logging

from aiohttp import web

from ippfax.access.basic import TooManyChecks, credentials_of
from ippfax.access.browsers import is_cross_site, is_relayed, names_loopback
from ippfax.access.inbox_password import InboxPassword
from ippfax.access.peers import PEER, IpAddress
from ippfax.access.sessions import SESSION_SECONDS, Guesses, Sessions
from ippfax.settings.model import Settings
from ippfax.web.refusals import Refused

log = logging.getLogger(__name__)

SIGNED_IN = web.RequestKey("signed_in", bool)


def refuse_cross_site(request: web.Request) -> None:
    if is_cross_site(request):
        raise Refused(403, "cross-site", "another site made this request, so it was not carried out")


class Guard:
    def __init__(self, settings: Settings, receiver: str) -> None:
        self._settings = settings
        self._password = InboxPassword(settings)
        self._sessions, self._guesses = Sessions(), Guesses()
        self._cookie = f"ippfax-{receiver[:8]}"  # receivers on two ports of one host share its cookies

    async def admit(self, request: web.Request) -> None:
        """Raises `Refused`."""
        request[SIGNED_IN] = self._sessions.is_open(self._token(request))
        if request[SIGNED_IN] or self._is_own_user(request):
            return
        self._require_privacy(request)
        if not (credentials := credentials_of(request.headers.get("Authorization", ""))):
            raise Refused(401, "password-needed", "the inbox needs its password")
        await self._check(request, credentials[1])

    async def sign_in(self, request: web.Request, password: str, response: web.Response) -> None:
        """Raises `Refused`."""
        self._require_privacy(request)
        await self._check(request, password)
        response.set_cookie(
            self._cookie_name(request),
            self._sessions.open(),
            max_age=SESSION_SECONDS,
            secure=request[PEER].secure,
            httponly=True,
            samesite="Lax",
        )

    def sign_out(self, request: web.Request, response: web.Response) -> None:
        self._sessions.close(self._token(request))
        response.del_cookie(self._cookie_name(request), secure=request[PEER].secure)

    def close(self) -> None:
        self._password.close()

    def _cookie_name(self, request: web.Request) -> str:
        return f"__Host-{self._cookie}" if request[PEER].secure else self._cookie

    def _token(self, request: web.Request) -> str:
        return request.cookies.get(self._cookie_name(request), "")

    def _is_own_user(self, request: web.Request) -> bool:
        peer = request[PEER]
        if not (self._settings.inbox.open_on_loopback and peer.local and names_loopback(peer)):
            return False
        # A proxy on this machine speaks for others, whether it says so or not.
        return not is_relayed(request) and not any(
            peer.address in each for each in self._settings.access.trusted_proxies
        )

    def _require_privacy(self, request: web.Request) -> None:
        """A client that dialled its own loopback reached us by a published port or a tunnel."""
        peer = request[PEER]
        if not (peer.private or names_loopback(peer) or self._settings.inbox.allow_plain_http):
            raise Refused(403, "tls-needed", "the inbox takes its password only over TLS: use https://")

    async def _check(self, request: web.Request, password: str) -> None:
        address = request[PEER].address
        self._refuse_guesser(address)
        try:
            right = await self._password.matches(password)
        except TooManyChecks as error:
            raise Refused(503, "busy", str(error)) from None
        self._refuse_guesser(address)  # guesses that came together have been counted meanwhile
        if right:
            return
        self._guesses.add(address)
        log.warning("wrong inbox password from %s", address)
        raise Refused(401, "wrong-password", "that is not the inbox's password")

    def _refuse_guesser(self, address: IpAddress) -> None:
        if seconds := self._guesses.wait_seconds(address):
            message = f"too many wrong passwords; try again in {seconds} s"
            raise Refused(429, "too-many-guesses", message, {"Retry-After": str(seconds)})

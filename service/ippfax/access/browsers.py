"""What a browser says about who made it send a request. A web page cannot forge these headers."""

from ipaddress import ip_address

from aiohttp import web

from ippfax.access.peers import FORWARDING_HEADERS, Peer

SAFE_METHODS = ("GET", "HEAD")
RELAY_HEADERS = (*FORWARDING_HEADERS, "Via", "X-Forwarded-Host", "X-Forwarded-Proto", "X-Real-IP")


def is_cross_site(request: web.Request) -> bool:
    """Another site, or another port of this host, may only link to a page."""
    headers = request.headers
    if site := headers.get("Sec-Fetch-Site"):
        followed_link = request.method in SAFE_METHODS and headers.get("Sec-Fetch-Dest") == "document"
        return site not in ("same-origin", "none") and not followed_link
    # Browsers leave that header out on plain HTTP to other machines, but not Origin.
    origin = headers.get("Origin")
    return origin is not None and origin.lower().partition("://")[2] != request.host.lower()


def names_loopback(peer: Peer) -> bool:
    """Whether the client dialled its own machine by a name that no DNS server can rebind."""
    host = peer.authority.rpartition(":")[0].strip("[]").lower()
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def is_relayed(request: web.Request) -> bool:
    return any(header in request.headers for header in RELAY_HEADERS)

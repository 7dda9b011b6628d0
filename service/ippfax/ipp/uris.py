"""Printer URIs and the HTTP addresses they stand for (RFC 3510, RFC 7472)."""

from dataclasses import dataclass, field
from typing import Self

from yarl import URL

IPP_PORT = 631
HTTP_SCHEMES = {"ipp": "http", "ipps": "https", "ippfax": "https", "http": "http", "https": "https"}
IPP_SCHEMES = {"http": "ipp", "https": "ipps"}


@dataclass(frozen=True, slots=True)
class Address:
    """`uri` goes in printer-uri and `url` is posted to. Neither holds the user or the password."""

    uri: str
    url: URL
    user: str | None
    password: str | None = field(repr=False)

    @classmethod
    def parse(cls, text: str) -> Self:
        """Raises ValueError, without quoting `text`: it may hold a password."""
        try:
            given = URL(text.strip())
            port = given.explicit_port
        except ValueError:
            raise ValueError("the printer URI has an invalid host or port") from None
        if given.scheme not in HTTP_SCHEMES or not given.host:
            raise ValueError("a printer URI looks like ipp://HOST:631/ipp/print (or ipps://, ippfax://)")
        bare = given.with_user(None).with_fragment(None)
        bare = bare.with_port(port or bare.port or IPP_PORT)
        uri = bare.with_scheme(IPP_SCHEMES.get(bare.scheme, bare.scheme))
        return cls(str(uri), bare.with_scheme(HTTP_SCHEMES[bare.scheme]), given.user, given.password)

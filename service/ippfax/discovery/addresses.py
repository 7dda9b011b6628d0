"""The addresses to announce: only ones that the receiver listens on and another machine can reach."""

import socket
from ipaddress import IPv4Address, IPv6Address, ip_address

import ifaddr

from ippfax.settings.errors import SettingsError
from ippfax.settings.model import Settings


class Addresses:
    """Raises `SettingsError` if there could never be one."""

    def __init__(self, settings: Settings) -> None:
        found = socket.getaddrinfo(settings.host.strip("[]"), None, type=socket.SOCK_STREAM)
        self._bound = {ip_address(str(address[0]).partition("%")[0]) for *_, address in found}
        self._interfaces = settings.discovery.interfaces
        if all(address.is_loopback for address in self._bound):
            raise SettingsError(
                f'discovery.enabled: no other machine can reach host {settings.host}; set host = "0.0.0.0"'
            )

    def current(self) -> list[str]:
        """Interfaces come and go, and their addresses change."""
        own = (
            ip_address(each.ip if isinstance(each.ip, str) else each.ip[0])
            for adapter in ifaddr.get_adapters()
            if not self._interfaces or adapter.name in self._interfaces
            for each in adapter.ips
        )
        return sorted({str(address) for address in own if self._is_served(address)})

    def _is_served(self, address: IPv4Address | IPv6Address) -> bool:
        # "::" takes IPv4 connections too.
        covering = {address, ip_address("::"), type(address)(0)}
        return not address.is_loopback and bool(covering & self._bound)

"""Protection against server-side request forgery, shared by the hub and the connector."""

import ipaddress
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

import httpx

Address = ipaddress.IPv4Address | ipaddress.IPv6Address
Resolver = Callable[[str, None], Awaitable[Sequence[Any]]]
"""An event loop's `getaddrinfo`."""

_NAT64 = ipaddress.ip_network("64:ff9b::/96")


class ForbiddenAddress(Exception):
    pass


def pinned(url: httpx.URL, address: str, headers: dict[str, str]) -> dict[str, Any]:
    """Return httpx's arguments for a request to `url` that connects only to `address`."""
    return {
        "url": url.copy_with(host=address),
        "headers": {**headers, "Host": url.netloc.decode()},
        "extensions": {"sni_hostname": url.raw_host.decode()},
    }


class AddressPolicy:
    """Allows public addresses, and the networks that the operator has listed."""

    def __init__(self, networks: Sequence[str], resolver: Resolver) -> None:
        self._networks = [ipaddress.ip_network(network) for network in networks]
        self._resolver = resolver

    async def resolve(self, host: str, *, trusted: bool = False) -> list[str]:
        """Resolve `host`, and check its addresses.

        Connect to the addresses returned, because a second lookup could give different ones. Raises
        ForbiddenAddress, or OSError if the name does not resolve.
        """
        addresses = list(
            dict.fromkeys(str(each[4][0]) for each in await self._resolver(host, None))
        )
        if not trusted and not all(self._allows(ipaddress.ip_address(each)) for each in addresses):
            raise ForbiddenAddress(f"{host} is not a public address")
        return addresses

    def _allows(self, address: Address) -> bool:
        address = _embedded_ipv4(address) or address
        is_public = address.is_global and not (address.is_multicast or address.is_reserved)
        return is_public or any(address in network for network in self._networks)


def _embedded_ipv4(address: Address) -> Address | None:
    if isinstance(address, ipaddress.IPv4Address):
        return None
    if address in _NAT64:
        return ipaddress.IPv4Address(address.packed[-4:])
    return address.ipv4_mapped or address.sixtofour

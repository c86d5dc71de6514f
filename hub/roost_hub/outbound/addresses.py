"""Where the hub may send a request whose URL somebody else chose."""

import asyncio
import ipaddress
import socket
from collections.abc import Awaitable, Callable, Sequence

Address = ipaddress.IPv4Address | ipaddress.IPv6Address
Resolver = Callable[[str], Awaitable[list[str]]]

_NAT64 = ipaddress.ip_network("64:ff9b::/96")


class ForbiddenAddress(Exception):
    pass


async def system_resolver(host: str) -> list[str]:
    found = await asyncio.get_running_loop().getaddrinfo(host, None, type=socket.SOCK_STREAM)
    return list(dict.fromkeys(str(entry[4][0]) for entry in found))


class AddressPolicy:
    """Public addresses, plus the networks that the operator allows."""

    def __init__(self, networks: Sequence[str], resolver: Resolver = system_resolver) -> None:
        self._networks = [ipaddress.ip_network(network) for network in networks]
        self._resolver = resolver

    async def resolve(self, host: str, *, trusted: bool = False) -> list[str]:
        """The addresses to connect to. Looking the name up again could give different ones.

        Raises ForbiddenAddress, or OSError if the name does not resolve.
        """
        addresses = await self._resolver(host)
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

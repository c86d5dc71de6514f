"""Which host names and origins are this hub's own."""

from urllib.parse import urlsplit

from roost_hub.core.errors import Refusal
from roost_hub.core.settings import Settings, is_loopback
from roost_protocol.codes import ErrorCode


class HostGuard:
    """Checks the Host and Origin headers.

    Any web page can make a browser send requests to loopback, directly or by DNS rebinding.
    """

    def __init__(self, settings: Settings) -> None:
        self._check_host = settings.binds_loopback
        self._origins = settings.cors_origins
        self._names = {*settings.allowed_hosts, _host_of(settings.public_url)} - {""}

    def check(self, host: str | None, origin: str | None) -> None:
        if self._check_host and host and not self._is_ours(_host_of(f"//{host}")):
            message = f"Host {host[:100]!r} is not this hub's; add it to ROOST_ALLOWED_HOSTS"
            raise Refusal(ErrorCode.FORBIDDEN, message)
        if origin and origin not in self._origins and not self._is_ours(_host_of(origin)):
            message = f"Origin {origin[:100]!r} is not allowed; add it to ROOST_CORS_ORIGINS"
            raise Refusal(ErrorCode.FORBIDDEN, message)

    def is_own_address(self, host: str, port: int) -> bool:
        """Stricter than `check`: another hub may be on another port of the same loopback."""
        name = _host_of(f"//{host}")
        is_here = host.endswith(f":{port}") or (port == 80 and host.strip("[]").lower() == name)
        return name in self._names or (is_loopback(name) and is_here)

    def _is_ours(self, name: str) -> bool:
        return name == "127.0.0.1" or name in self._names or is_loopback(name)


def _host_of(url: str) -> str:
    try:
        return urlsplit(url).hostname or ""
    except ValueError:
        return ""

"""The STUN and TURN servers that the operator has set up. There are none by default."""

import base64
import hashlib
import hmac
import time

from roost_hub.core.settings import Settings
from roost_protocol.frames import IceServer


def ice_servers(settings: Settings, caller: str) -> tuple[IceServer, ...]:
    """With credentials in coturn's shared-secret scheme, whose user name holds their expiry."""
    stun = tuple(url for url in settings.ice_servers if url.startswith("stun"))
    servers = [IceServer(stun)] if stun else []
    if turn := tuple(url for url in settings.ice_servers if url.startswith("turn")):
        username = f"{int(time.time() + settings.turn_lifetime)}:{caller}"
        digest = hmac.digest(settings.turn_secret.encode(), username.encode(), hashlib.sha1)
        servers.append(IceServer(turn, username, base64.b64encode(digest).decode()))
    return tuple(servers)

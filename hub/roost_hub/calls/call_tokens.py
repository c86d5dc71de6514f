"""The token that lets an agent act for one call while it is open."""

import hashlib
import hmac

from roost_hub.core.settings import Settings
from roost_hub.store.bus_messages import CallKey


def call_token(settings: Settings, key: CallKey) -> str:
    signed = "\n".join(["roost-upload", *key]).encode()
    return hmac.digest(settings.platform_secret.encode(), signed, hashlib.sha256).hex()

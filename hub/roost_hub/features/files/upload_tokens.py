"""What lets a version 1 agent attach files to one call's reply."""

import hashlib
import hmac
from urllib.parse import quote

import msgspec

from roost_hub.core.settings import Settings
from roost_hub.store.bus_messages import CallKey
from roost_protocol.frames import Message


def upload_token(settings: Settings, key: CallKey) -> str:
    signed = "\n".join(["roost-upload", *key]).encode()
    return hmac.digest(settings.platform_secret.encode(), signed, hashlib.sha256).hex()


def with_upload_url(message: Message, agent_id: str, host: str, settings: Settings) -> Message:
    """`host` is the one that the agent dialled."""
    hub, key = settings.public_url or f"http://{host}", (agent_id, message.request_id)
    url = f"{hub}/api/agents/{agent_id}/attachments?request_id={quote(key[1], safe='')}"
    return msgspec.structs.replace(
        message, upload_url=url, upload_token=upload_token(settings, key)
    )

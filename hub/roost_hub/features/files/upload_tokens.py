"""What lets a version 1 agent attach files to one call's reply."""

from urllib.parse import quote

import msgspec

from roost_hub.calls.call_tokens import call_token
from roost_hub.core.settings import Settings
from roost_protocol.frames import Message


def with_upload_url(message: Message, agent_id: str, hub_url: str, settings: Settings) -> Message:
    key = agent_id, message.request_id
    url = f"{hub_url}/api/agents/{agent_id}/attachments?request_id={quote(key[1], safe='')}"
    return msgspec.structs.replace(message, upload_url=url, upload_token=call_token(settings, key))

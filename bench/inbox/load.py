"""Messages that are sealed beforehand, and sent over plain keep-alive connections."""

import asyncio
import re
import time
import uuid
from collections.abc import Iterator

from roost import InboxKeys
from roost_protocol.documents import JSON
from roost_protocol.mail import Envelope, Header

PAYLOAD = JSON.encode({"text": "x" * 1000})


def sealed_requests(sender: InboxKeys, recipient: InboxKeys, count: int) -> list[bytes]:
    keys = sender._secrets.signing, recipient._public_keys()[1]

    def request() -> bytes:
        header = Header(
            v=1,
            message_id=str(uuid.uuid4()),
            sender=sender.agent_id,
            recipient=recipient.agent_id,
            timestamp=int(time.time() * 1000),
            ttl=3600,
        )
        body = JSON.encode(Envelope.seal(header, PAYLOAD, *keys).to_wire())
        head = b"POST /v1/messages/send HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: %d\r\n\r\n"
        return head % len(body) + body

    return [request() for _ in range(count)]


async def send_all(port: int, requests: list[bytes], connections: int) -> None:
    remaining = iter(requests)
    await asyncio.gather(*(_send_in_turn(port, remaining) for _ in range(connections)))


async def _send_in_turn(port: int, requests: Iterator[bytes]) -> None:
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    for request in requests:
        writer.write(request)
        head = await reader.readuntil(b"\r\n\r\n")
        length = re.search(rb"(?i)content-length: (\d+)", head)
        body = await reader.readexactly(int(length[1]) if length else 0)
        if not head.startswith(b"HTTP/1.1 200"):
            raise RuntimeError(f"A send was refused: {body!r}")
    writer.close()

"""A minimal Starlette inbox, as a baseline: one Ed25519 check and one XADD."""

import base64
import json
import os

from nacl.signing import VerifyKey
from redis.asyncio import Redis
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.routing import Route


def create_app() -> Starlette:
    key = VerifyKey(bytes.fromhex(os.environ["SENDER_KEY"]))
    store = Redis.from_url(os.environ["REDIS_URL"])

    async def send(request: Request) -> JSONResponse:
        body = json.loads(await request.body())
        parts = ("header_b64", "ciphertext_b64", "signature_b64")
        header, ciphertext, signature = (base64.b64decode(body[name]) for name in parts)
        key.verify(header + ciphertext, signature)
        await store.xadd("mail", {"header": header, "ciphertext": ciphertext, "by": signature})
        return JSONResponse({"status": "pending"})

    return Starlette(routes=[Route("/v1/messages/send", send, methods=["POST"])])

"""Requests that are signed with an agent's mail key."""

from urllib.parse import urlsplit

from starlette.requests import Request

from roost_hub.core.clock import now_ms
from roost_hub.core.errors import Refusal
from roost_hub.core.settings import Settings
from roost_hub.features.mail.signers import Signers
from roost_protocol.codes import ErrorCode
from roost_protocol.ids import parse_uuid
from roost_protocol.mail import CLOCK_SKEW_MS, request_digest
from roost_protocol.signatures import SIGNATURE_BYTES, from_base64, verifies

HEADERS = ("X-Agent-Id", "X-Timestamp-Ms", "X-Signature")


class SignedRequests:
    def __init__(self, signers: Signers, settings: Settings) -> None:
        self._signers = signers
        self._prefix = urlsplit(settings.public_url).path  # A proxy removes it from the path.

    async def verify(self, request: Request, body: bytes, action: str, *, repeatable: bool) -> str:
        """Returns the id of the agent that signed. `action` names the rate limit that applies."""
        given = [request.headers.get(name, "").strip() for name in HEADERS]
        if not all(given):
            raise _refusal(f"This route needs the header {HEADERS[given.index('')]}")
        agent_id, timestamp = parse_uuid(given[0]), given[1]
        if agent_id is None:
            raise _refusal("X-Agent-Id is not a UUID")
        try:
            signature = from_base64(given[2], "X-Signature", SIGNATURE_BYTES)
        except ValueError as error:
            raise _refusal(str(error)) from None
        is_number = timestamp.isascii() and timestamp.isdigit() and len(timestamp) < 20
        if not is_number or abs(ahead := int(timestamp) - now_ms()) > CLOCK_SKEW_MS:
            raise _refusal(f"X-Timestamp-Ms is not within 5 minutes of the hub's time, {now_ms()}")

        def is_signed_by(key: bytes) -> bool:
            digests = (
                request_digest(request.method, p, timestamp, body) for p in self._paths(request)
            )
            return any(verifies(key, signature, digest) for digest in digests)

        # Remember the signature for twice the allowed skew, since another node's clock may lag.
        once = ("", 0) if repeatable else (signature[:16].hex(), ahead + 2 * CLOCK_SKEW_MS)
        if not await self._signers.admit_request(agent_id, action, is_signed_by, once):
            raise _refusal(
                "X-Signature is not that agent's, over the SHA-256 of the request's four lines"
            )
        return agent_id

    def _paths(self, request: Request) -> list[str]:
        """The forms of the path that the client may have signed."""
        path, query = (
            request.scope[part].decode("latin-1") for part in ("raw_path", "query_string")
        )
        paths = [f"{path}?{query}", path] if query else [path]
        return paths + [self._prefix + each for each in paths if self._prefix]


def _refusal(message: str) -> Refusal:
    return Refusal(ErrorCode.BAD_SIGNATURE, message)

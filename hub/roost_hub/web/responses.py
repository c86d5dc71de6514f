"""JSON responses, and each API's way of wording a refusal."""

from dataclasses import dataclass
from typing import Any

import msgspec
from starlette.responses import Response

from roost_hub.errors import Refusal
from roost_protocol.codes import ErrorCode


class Json(Response):
    media_type = "application/json"

    def render(self, content: Any) -> bytes:
        return msgspec.json.encode(content)


class Success(msgspec.Struct):
    success: bool = True


@dataclass(frozen=True)
class ErrorStyle:
    unauthenticated: ErrorCode
    invalid_body: ErrorCode
    invalid_query: ErrorCode
    message_fields: tuple[str, ...]

    def response(self, refusal: Refusal) -> Json:
        body = {"error": refusal.code, **dict.fromkeys(self.message_fields, refusal.message)}
        headers = {"Retry-After": str(refusal.retry_after)} if refusal.retry_after else {}
        if refusal.status in (408, 503):
            headers["Connection"] = "close"  # So that the retry can reach another node.
        return Json(body, refusal.status, headers)


RELAY_ERRORS = ErrorStyle(
    ErrorCode.AUTH_FAILED, ErrorCode.INVALID_MESSAGE, ErrorCode.INVALID_REQUEST, ("message",)
)
INBOX_ERRORS = ErrorStyle(
    ErrorCode.UNAUTHORIZED, ErrorCode.VALIDATION_ERROR, ErrorCode.VALIDATION_ERROR, ("message",)
)
PLATFORM_ERRORS = ErrorStyle(
    ErrorCode.UNAUTHORIZED,
    ErrorCode.VALIDATION_ERROR,
    ErrorCode.VALIDATION_ERROR,
    ("message", "error_description"),  # Existing clients read one or the other.
)

"""JSON responses, and each API's way of wording a refusal."""

import re
from dataclasses import dataclass
from typing import Any

import msgspec
from starlette.responses import Response

from roost_hub.core.errors import InvalidInput, Refusal
from roost_hub.web.request_log import note_refusal
from roost_protocol.codes import ErrorCode


class Json(Response):
    media_type = "application/json"

    def render(self, content: Any) -> bytes:
        return msgspec.json.encode(content)


class Success(msgspec.Struct):
    success: bool = True


class ErrorBody(msgspec.Struct):
    error: str
    message: str


class Flaw(msgspec.Struct):
    type: str
    loc: list[str | int]
    msg: str
    input: None = None
    """Never echoed, since it may be large or secret."""


class BoardErrorBody(msgspec.Struct):
    detail: str | list[Flaw]


@dataclass(frozen=True)
class ErrorStyle:
    unauthenticated: ErrorCode
    invalid_body: ErrorCode
    invalid_query: ErrorCode
    message_fields: tuple[str, ...]

    def response(self, refusal: Refusal) -> Json:
        return self._respond(refusal, *self._word(refusal))

    def _respond(self, refusal: Refusal, status: int, body: object) -> Json:
        note_refusal(refusal.code)
        headers = {"Retry-After": str(refusal.retry_after)} if refusal.retry_after else {}
        if refusal.status in (408, 503):
            headers["Connection"] = "close"  # So that the retry can reach another node.
        return Json(body, status, headers)

    @property
    def shape(self) -> type:
        return ErrorBody

    def _word(self, refusal: Refusal) -> tuple[int, object]:
        texts = dict.fromkeys(self.message_fields, refusal.message)
        return refusal.status, {"error": refusal.code, **texts}


class _BoardStyle(ErrorStyle):
    @property
    def shape(self) -> type:
        return BoardErrorBody

    def _word(self, refusal: Refusal) -> tuple[int, object]:
        if not isinstance(refusal, InvalidInput):
            return refusal.status, BoardErrorBody(refusal.message)
        message = refusal.message
        path = re.search(r" at `\$(.*)`$", message)
        steps = re.findall(r"\w+", path[1]) if path else re.findall(r"^`(\w+)`", message)
        missing = re.findall(r"missing required field `(\w+)`", message)
        place = [refusal.place, *(int(each) if each.isdigit() else each for each in steps)]
        kind = "json_invalid" if "Invalid JSON" in message else "value_error"
        return 422, BoardErrorBody([Flaw("missing" if missing else kind, place + missing, message)])


RELAY_ERRORS = ErrorStyle(
    ErrorCode.AUTH_FAILED, ErrorCode.INVALID_MESSAGE, ErrorCode.INVALID_REQUEST, ("message",)
)
INBOX_ERRORS = ErrorStyle(
    ErrorCode.UNAUTHORIZED, ErrorCode.VALIDATION_ERROR, ErrorCode.VALIDATION_ERROR, ("message",)
)
BOARD_ERRORS = _BoardStyle(
    ErrorCode.UNAUTHORIZED, ErrorCode.VALIDATION_ERROR, ErrorCode.VALIDATION_ERROR, ()
)
PLATFORM_ERRORS = ErrorStyle(
    ErrorCode.UNAUTHORIZED,
    ErrorCode.VALIDATION_ERROR,
    ErrorCode.VALIDATION_ERROR,
    ("message", "error_description"),  # Existing clients read one or the other.
)

"""JSON responses, and each API's shape of error."""

from dataclasses import dataclass
from typing import Any

import msgspec
from starlette.responses import Response

from roost_hub.core.errors import InvalidInput, NotAuthenticated, Refusal
from roost_hub.web.open_streams import TooManyStreams
from roost_hub.web.request_log import note_refusal
from roost_protocol.codes import ErrorCode

_FLAW_TYPES = {"malformed": "json_invalid", "missing": "missing", "invalid": "value_error"}


class Json(Response):
    media_type = "application/json"

    def render(self, content: Any) -> bytes:
        return msgspec.json.encode(content)  # Even a plain dict or list may contain structs.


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
        if isinstance(refusal, NotAuthenticated):
            refusal = Refusal(self.unauthenticated, refusal.message)
        return self._respond(refusal, *self._body(refusal))

    def _respond(self, refusal: Refusal, status: int, body: object) -> Json:
        note_refusal(refusal.code)
        headers = {"Retry-After": str(refusal.retry_after)} if refusal.retry_after else {}
        if refusal.status in (408, 503) or isinstance(refusal, TooManyStreams):
            # Close the connection, so that the retry can reach another node.
            headers["Connection"] = "close"
        return Json(body, status, headers)

    @property
    def shape(self) -> type:
        return ErrorBody

    def _body(self, refusal: Refusal) -> tuple[int, object]:
        texts = dict.fromkeys(self.message_fields, refusal.message)
        return refusal.status, {"error": refusal.code, **texts}


class _BoardStyle(ErrorStyle):
    @property
    def shape(self) -> type:
        return BoardErrorBody

    def _body(self, refusal: Refusal) -> tuple[int, object]:
        if not isinstance(refusal, InvalidInput):
            return refusal.status, BoardErrorBody(refusal.message)
        flaw = Flaw(_FLAW_TYPES[refusal.kind], refusal.location, refusal.message)
        return 422, BoardErrorBody([flaw])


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

"""JSON-RPC 2.0: the envelope, and A2A's errors."""

from enum import IntEnum
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from roost_hub.core.errors import InvalidInput, Refusal
from roost_hub.web.responses import ErrorStyle, Json
from roost_protocol.codes import ErrorCode

# Bounded, since every event of a stream repeats it.
RpcId = (
    Annotated[str, Meta(max_length=256)] | Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)] | None
)

_ERROR_INFO = "type.googleapis.com/google.rpc.ErrorInfo"


class Fault(IntEnum):
    """JSON-RPC error codes. For A2A's own errors, the name is the standard's `reason`."""

    PARSE_ERROR = -32700
    INVALID_REQUEST = -32600
    METHOD_NOT_FOUND = -32601
    INVALID_PARAMS = -32602
    INTERNAL_ERROR = -32603
    REFUSED = -32000  # A2A has no code for a refused key or a rate limit.
    TASK_NOT_FOUND = -32001
    TASK_NOT_CANCELABLE = -32002
    PUSH_NOTIFICATION_NOT_SUPPORTED = -32003
    UNSUPPORTED_OPERATION = -32004
    CONTENT_TYPE_NOT_SUPPORTED = -32005
    VERSION_NOT_SUPPORTED = -32009


class RpcRequest(msgspec.Struct):
    jsonrpc: Literal["2.0"]
    id: RpcId
    method: Annotated[str, Meta(max_length=256)]
    params: Any = None


class RpcResult(msgspec.Struct, tag_field="jsonrpc", tag="2.0"):
    id: RpcId
    result: Any


class RpcError(msgspec.Struct):
    code: int
    message: str
    data: list[dict[str, Any]]


class RpcFailure(msgspec.Struct, tag_field="jsonrpc", tag="2.0"):
    id: RpcId
    error: RpcError


class RpcRefusal(Refusal):
    """A refusal for which JSON-RPC or A2A has a code."""

    def __init__(self, fault: Fault, message: str) -> None:
        super().__init__(ErrorCode.INVALID_REQUEST, message, status=200)
        self.fault = fault


def failure(refusal: Refusal, rpc_id: RpcId) -> RpcFailure:
    fault, status = _classify(refusal)
    if status == 200:
        info = {"reason": fault.name, "domain": "a2a-protocol.org"}
    else:
        info = {"reason": refusal.code.upper(), "domain": "roost"}
    return RpcFailure(rpc_id, RpcError(fault, refusal.message, [{"@type": _ERROR_INFO, **info}]))


def _classify(refusal: Refusal) -> tuple[Fault, int]:
    """A refusal's code and HTTP status. If A2A has no code for it, the status gives the cause."""
    if isinstance(refusal, RpcRefusal):
        return refusal.fault, 200
    if isinstance(refusal, InvalidInput):
        return Fault.PARSE_ERROR if refusal.kind == "malformed" else Fault.INVALID_REQUEST, 200
    if refusal.code is ErrorCode.VALIDATION_ERROR:
        return Fault.INVALID_PARAMS, 200
    # Other APIs answer 404 here, which an A2A client would read as a wrong URL in the card.
    status = 503 if refusal.code is ErrorCode.AGENT_OFFLINE else refusal.status
    return Fault.INTERNAL_ERROR if status >= 500 else Fault.REFUSED, status


class _RpcStyle(ErrorStyle):
    @property
    def shape(self) -> type:
        return RpcFailure

    def response(self, refusal: Refusal, rpc_id: RpcId = None) -> Json:
        response = self._respond(refusal, _classify(refusal)[1], failure(refusal, rpc_id))
        if refusal.status == 401:
            response.headers["WWW-Authenticate"] = "Bearer"
        return response


RPC_ERRORS = _RpcStyle(
    ErrorCode.UNAUTHORIZED, ErrorCode.VALIDATION_ERROR, ErrorCode.VALIDATION_ERROR, ()
)

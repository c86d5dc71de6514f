"""The one catalogue of error codes and WebSocket close codes."""

from enum import IntEnum, StrEnum


class ErrorCode(StrEnum):
    """What the hub and the SDK put in an error's code. An agent's own codes pass through too."""

    # Ways for a call to end.
    ADAPTER_CRASH = "adapter_crash"
    AGENT_BUSY = "agent_busy"
    AGENT_OFFLINE = "agent_offline"
    CANCELLED = "cancelled"
    DATA_LOST = "data_lost"
    QUEUE_TIMEOUT = "queue_timeout"
    REPLY_TOO_LARGE = "reply_too_large"
    SESSION_NOT_FOUND = "session_not_found"
    TIMEOUT = "timeout"

    # Reasons for refusing a request.
    AGENT_UNAVAILABLE = "agent_unavailable"
    AUTH_FAILED = "auth_failed"
    CALL_TOO_DEEP = "call_too_deep"
    CONFLICT = "conflict"
    FILE_TOO_LARGE = "file_too_large"
    FORBIDDEN = "forbidden"
    GONE = "gone"
    INTERNAL_ERROR = "internal_error"
    INVALID_AGENT_ID = "invalid_agent_id"
    INVALID_MESSAGE = "invalid_message"
    INVALID_REQUEST = "invalid_request"
    MISSING_AGENT_ID = "missing_agent_id"
    NOT_FOUND = "not_found"
    PAYLOAD_TOO_LARGE = "payload_too_large"
    QUEUE_FULL = "queue_full"
    QUOTA_EXCEEDED = "quota_exceeded"
    RATE_LIMITED = "rate_limited"
    REQUEST_TIMEOUT = "request_timeout"
    SUBSCRIPTION_REQUIRED = "subscription_required"
    TOO_MANY_REQUESTS = "too_many_requests"
    UNAUTHORIZED = "unauthorized"
    UPGRADE_REQUIRED = "upgrade_required"
    VALIDATION_ERROR = "validation_error"

    # Errors of the inbox.
    AGENT_EXPIRED = "agent_expired"
    AGENT_REVOKED = "agent_revoked"
    BAD_SIGNATURE = "bad_signature"
    DUPLICATE = "duplicate"
    INBOX_FULL = "inbox_full"
    MESSAGE_EXPIRED = "message_expired"
    NOT_ALLOWED = "not_allowed"
    REPLAYED = "replayed"

    # Answers to a device that is waiting to be signed in.
    ACCESS_DENIED = "access_denied"
    AUTHORIZATION_PENDING = "authorization_pending"
    EXPIRED_TOKEN = "expired_token"
    SLOW_DOWN = "slow_down"

    # Raised only by clients: the hub could not be reached, or reconnecting to it failed.
    UNREACHABLE = "unreachable"
    # Raised only by clients: a certificate or a message failed verification.
    UNTRUSTED = "untrusted"
    # A file transfer failed or was incomplete.
    TRANSFER_FAILED = "transfer_failed"


HTTP_STATUS: dict[ErrorCode, int] = {
    ErrorCode.ACCESS_DENIED: 400,
    ErrorCode.AUTHORIZATION_PENDING: 400,
    ErrorCode.EXPIRED_TOKEN: 400,
    ErrorCode.SLOW_DOWN: 400,
    ErrorCode.INVALID_AGENT_ID: 400,
    ErrorCode.INVALID_MESSAGE: 400,
    ErrorCode.INVALID_REQUEST: 400,
    ErrorCode.MISSING_AGENT_ID: 400,
    ErrorCode.VALIDATION_ERROR: 400,
    ErrorCode.MESSAGE_EXPIRED: 400,
    ErrorCode.AUTH_FAILED: 401,
    ErrorCode.BAD_SIGNATURE: 401,
    ErrorCode.REPLAYED: 401,
    ErrorCode.UNAUTHORIZED: 401,
    ErrorCode.CALL_TOO_DEEP: 403,
    ErrorCode.FORBIDDEN: 403,
    ErrorCode.AGENT_EXPIRED: 403,
    ErrorCode.AGENT_REVOKED: 403,
    ErrorCode.NOT_ALLOWED: 403,
    ErrorCode.SUBSCRIPTION_REQUIRED: 403,
    ErrorCode.QUOTA_EXCEEDED: 403,
    ErrorCode.AGENT_OFFLINE: 404,
    ErrorCode.NOT_FOUND: 404,
    ErrorCode.SESSION_NOT_FOUND: 404,
    ErrorCode.REQUEST_TIMEOUT: 408,
    ErrorCode.CONFLICT: 409,
    ErrorCode.DUPLICATE: 409,
    ErrorCode.TRANSFER_FAILED: 409,
    ErrorCode.GONE: 410,
    ErrorCode.FILE_TOO_LARGE: 413,
    ErrorCode.PAYLOAD_TOO_LARGE: 413,
    ErrorCode.UPGRADE_REQUIRED: 426,
    ErrorCode.INBOX_FULL: 429,
    ErrorCode.QUEUE_FULL: 429,
    ErrorCode.RATE_LIMITED: 429,
    ErrorCode.TOO_MANY_REQUESTS: 429,
    ErrorCode.INTERNAL_ERROR: 500,
    ErrorCode.AGENT_UNAVAILABLE: 503,
}


class CloseCode(IntEnum):
    NORMAL = 1000
    ABNORMAL = 1006  # This is never sent. It means that the connection broke without a close frame.
    REFUSED = 1008
    TOO_BIG = 1009
    INTERNAL_ERROR = 1011
    RESTARTING = 1012
    TRY_LATER = 1013
    REPLACED = 4001
    REVOKED = 4002
    SEQUENCE_GAP = 4003


# An agent must not reconnect after these: it would evict its replacement, or retry for ever.
FINAL_CLOSE_CODES = frozenset({CloseCode.REPLACED, CloseCode.REVOKED})

"""The errors that the hub's logic raises. Routes turn them into HTTP."""

from typing import Literal

from roost_protocol.codes import HTTP_STATUS, ErrorCode


class StartupError(Exception):
    """The hub cannot start, or be backed up or restored. The message says what to change."""


class Refusal(Exception):
    """A request that will not be carried out. The message names the cause for its sender."""

    def __init__(
        self,
        code: ErrorCode,
        message: str,
        retry_after: int | None = None,
        *,
        status: int | None = None,
    ) -> None:
        super().__init__(message)
        self.code = code
        self.message = message
        self.retry_after = retry_after
        self.status = status or HTTP_STATUS[code]


class NotAuthenticated(Refusal):
    """A credential is missing or is not valid. Each API has its own code for that."""

    def __init__(self, message: str) -> None:
        super().__init__(ErrorCode.UNAUTHORIZED, message)


class InvalidInput(Refusal):
    """A request's body or query does not have the shape that the route takes."""

    def __init__(
        self,
        code: ErrorCode,
        message: str,
        location: list[str | int],
        kind: Literal["malformed", "missing", "invalid"] = "invalid",
    ) -> None:
        super().__init__(code, message)
        self.location = location
        """`body` or `query`, then the path to the field."""
        self.kind = kind


class StoreUnavailable(Refusal):
    """The store did not confirm a command, which may or may not have been carried out."""

    def __init__(self, message: str = "The store is unavailable") -> None:
        super().__init__(ErrorCode.AGENT_UNAVAILABLE, f"{message}; try again shortly", 1)

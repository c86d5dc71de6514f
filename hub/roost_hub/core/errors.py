"""The errors that the hub's logic raises. Routes turn them into HTTP."""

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


class InvalidInput(Refusal):
    """A request's `place`, its body or its query, does not have the shape that the route takes."""

    def __init__(self, code: ErrorCode, place: str, message: str) -> None:
        super().__init__(code, message)
        self.place = place


class StoreUnavailable(Refusal):
    """The store did not confirm a command, which may or may not have been carried out."""

    def __init__(self, message: str = "The store is unavailable") -> None:
        super().__init__(ErrorCode.AGENT_UNAVAILABLE, f"{message}; try again shortly", 1)

"""Everything that the SDK raises.

RoostError
├── ConfigError    something on this machine is missing or wrong
├── Unreachable    the hub could not be reached, or reconnecting to it failed
├── Refused        the hub rejected the request
├── Untrusted      a peer's certificate, or a post's proof, failed verification
├── CallFailed     a call ended in an error
├── TransferFailed a file transfer failed or was incomplete
└── Disconnected   the hub closed an agent's socket, and it must not reconnect
"""

from roost_protocol.codes import ErrorCode


class RoostError(Exception):
    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = str(code)
        self.message = str(message)

    def __str__(self) -> str:
        return self.message


class ConfigError(RoostError):
    def __init__(self, message: str) -> None:
        super().__init__(ErrorCode.INVALID_REQUEST, message)


class Unreachable(RoostError):
    def __init__(self, message: str) -> None:
        super().__init__(ErrorCode.UNREACHABLE, message)


class Refused(RoostError):
    def __init__(self, code: str, message: str, status: int) -> None:
        super().__init__(code, message)
        self.status = status


def hub_too_old(feature: str) -> Refused:
    return Refused(ErrorCode.UPGRADE_REQUIRED, f"The hub is too old for {feature}; upgrade it", 426)


class Untrusted(RoostError):
    def __init__(self, message: str) -> None:
        super().__init__(ErrorCode.UNTRUSTED, message)


class CallFailed(RoostError):
    """An agent's handler may raise this to choose the code and message that its caller gets."""


class TransferFailed(RoostError):
    def __init__(self, message: str) -> None:
        super().__init__(ErrorCode.TRANSFER_FAILED, message)


class Disconnected(RoostError):
    def __init__(self, message: str, close_code: int) -> None:
        super().__init__(ErrorCode.AGENT_OFFLINE, message)
        self.close_code = close_code

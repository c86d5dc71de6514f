"""Turning an exception into a one-line message for the user."""

from roost_cli.terminal import CommandError

_NEXT_STEPS = {
    "unauthorized": "run `roost login`",
    "agent_offline": "its owner can start it with `roost connect`",
    "subscription_required": "run `roost subscribe LOGIN`",
    "quota_exceeded": "`roost storage` shows what is stored, and how to delete it",
    "session_not_found": "see `roost chat AGENT --list`",
}


def is_expected(error: Exception) -> bool:
    """Whether this is an ordinary failure. Any other exception indicates a bug."""
    from roost import RoostError

    return isinstance(error, CommandError | OSError | RoostError)


def explain(error: Exception) -> str:
    return " ".join(_cause_and_next_step(error).split())


def _cause_and_next_step(error: Exception) -> str:
    from roost import CallFailed, Refused, Unreachable

    match error:
        case CallFailed():
            return f"The call failed ({error.code}): {error}"
        case Unreachable():
            return f"{error}; check that it is running, or pass --base-url"
        case Refused() if error.code in _NEXT_STEPS:
            return f"{error}; {_NEXT_STEPS[error.code]}"
    if is_expected(error):
        return str(error)
    return f"Unexpected {type(error).__name__}: {error}; ROOST_DEBUG=1 shows where"

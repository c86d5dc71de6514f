"""Running a coroutine as a program's main task."""

import asyncio
import signal
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

T = TypeVar("T")


class Stopped(BaseException):
    def __init__(self, signal_number: int) -> None:
        self.signal_number = signal_number


def run_until_signalled(work: Coroutine[Any, Any, T], drain: Callable[[], bool] | None = None) -> T:
    """Like `asyncio.run`, but a termination signal cancels `work` and then raises Stopped.

    If the first signal is SIGTERM, `drain` is called instead. It returns True if `work` will now
    return by itself, and False to have it cancelled. A later signal always cancels.
    """
    received: list[int] = []

    async def main() -> T:
        task = asyncio.ensure_future(work)

        def stop(number: int) -> None:
            received.append(number)
            if not (received == [signal.SIGTERM] and drain and drain()):
                task.cancel()

        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            # Under nohup, SIGHUP is ignored and must stay so.
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                asyncio.get_running_loop().add_signal_handler(number, stop, number)
        return await task

    try:
        return asyncio.run(main())
    except asyncio.CancelledError:
        if received:
            raise Stopped(received[0]) from None
        raise

"""Keeps any one account from using up a node's file descriptors.

A stream here is any request that can stay open for long: a call's events, a long poll, an upload or
a download. Descriptors belong to a process, so each node counts its own, without the store.
"""

import asyncio
import logging
import os
import resource
import sys
import time
from collections import Counter

from roost_hub.core import metrics
from roost_hub.core.errors import Refusal
from roost_hub.core.settings import Settings
from roost_protocol.codes import ErrorCode

logger = logging.getLogger(__name__)

_SHARE_OF_ONE_ACCOUNT = 0.25
_SCARCE_FROM = 0.9
_WARN_EVERY = 60


class TooManyStreams(Refusal):
    """Its response closes the connection, which would otherwise go on holding a descriptor."""


class OpenStreams:
    def __init__(self, settings: Settings) -> None:
        soft, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
        self._descriptors = sys.maxsize if soft == resource.RLIM_INFINITY else soft
        share = int(self._descriptors * _SHARE_OF_ONE_ACCOUNT)
        self._cap = settings.quota(min(settings.max_streams_per_user, share))
        self._limit_name = "ROOST_MAX_STREAMS_PER_USER"
        if share < settings.max_streams_per_user:
            self._limit_name += ", lowered to a quarter of the hub's limit on open files"
        self._open: Counter[str | None] = Counter()
        self._reported: set[str | None] = set()
        self._warn_at = 0.0
        metrics.streams_open.set_function(self._open.total)
        metrics.max_open_files.set(self._descriptors)

    def admit(self, account: str | None) -> None:
        """Count the current request until its response ends, or raise a Refusal.

        `account` is None for the platform, which stands for many callers and is never refused.
        """
        is_scarce = self.is_scarce(_lowest_free_descriptor())
        if account is not None:
            if self._open[account] >= self._cap:
                raise self._refuse(account)
            if is_scarce:
                message = "This node is short of file descriptors; try again shortly"
                raise Refusal(ErrorCode.AGENT_UNAVAILABLE, message, retry_after=1)
        request = asyncio.current_task()  # Each request runs in its own task.
        assert request
        self._open[account] += 1
        request.add_done_callback(lambda _: self._release(account))

    def is_scarce(self, descriptor: int) -> bool:
        """Whether a new descriptor is among the last, in which case the log says so.

        The system hands out the lowest free number, so all those below it are in use.
        """
        if descriptor < self._descriptors * _SCARCE_FROM:
            return False
        if time.monotonic() >= self._warn_at:
            self._warn_at = time.monotonic() + _WARN_EVERY
            logger.warning(
                "This node has used nine tenths of its %d file descriptors, and refuses users' "
                "new streams; raise its limit on open files. Streams hold %d, the platform's %d",
                *(self._descriptors, self._open.total(), self._open[None]),
            )
        return True

    def _refuse(self, account: str) -> Refusal:
        if account not in self._reported:
            self._reported.add(account)
            logger.warning(
                "Refusing more streams of %s, who has %d open (%s)",
                *(account, self._cap, self._limit_name),
            )
        message = f"You have {self._cap} streams open ({self._limit_name}); close one first"
        return TooManyStreams(ErrorCode.TOO_MANY_REQUESTS, message, retry_after=1)

    def _release(self, account: str | None) -> None:
        self._open[account] -= 1
        if not self._open[account]:
            del self._open[account]
            self._reported.discard(account)


def _lowest_free_descriptor() -> int:
    try:
        descriptor = os.open(os.devnull, os.O_RDONLY)
    except OSError:
        return sys.maxsize
    os.close(descriptor)
    return descriptor

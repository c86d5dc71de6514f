"""All the live calls of a node: who follows them, and when they have waited too long."""

import time

from roost_hub.calls.access_check import AccessCheck
from roost_hub.calls.call_files import CallFiles
from roost_hub.calls.live import LiveCall, NodeFollower
from roost_hub.calls.model import Ending
from roost_hub.calls.queue import CallQueue
from roost_hub.calls.records import CallRecords
from roost_hub.calls.transcript import Transcripts
from roost_hub.calls.writer import LogWriter
from roost_hub.core import metrics
from roost_hub.core.background import Background
from roost_hub.core.settings import Settings
from roost_hub.store.bus import Bus
from roost_hub.store.bus_messages import CallKey, Follow, Mute, Recheck, Unfollow
from roost_hub.store.client import Store
from roost_protocol.codes import ErrorCode

_MISSED_RENEWALS = 3
_ABANDONED = Ending.failure(ErrorCode.CANCELLED, "The caller left and did not come back")


class Hosting:
    def __init__(
        self,
        store: Store,
        records: CallRecords,
        queue: CallQueue,
        access: AccessCheck,
        writer: LogWriter,
        transcripts: Transcripts,
        files: CallFiles,
        bus: Bus,
        settings: Settings,
        background: Background,
    ) -> None:
        self.live: dict[CallKey, LiveCall] = {}
        self.records = records
        self.queue = queue
        self.access = access
        self.writer = writer
        self.transcripts = transcripts
        self.files = files
        self.settings = settings
        self.background = background
        self._store = store
        self._bus = bus
        metrics.calls_open.set_function(lambda: len(self.live))
        bus.handle(Mute, self._on_mute)
        bus.handle(Unfollow, self._on_unfollow)

    def add(self, call: LiveCall, watchers: str) -> None:
        self.live[call.key] = call
        for node in watchers.split():
            if node == self._bus.node:
                self._bus.send(node, Recheck(call.key))
            else:
                self._renew_follower(call, node)

    def remove(self, call: LiveCall) -> None:
        if self.live.get(call.key) is call:  # A newer socket may have taken the call over.
            del self.live[call.key]
        self.writer.unwritten.pop(call, None)
        for follower in call.followers:
            follower.wake()
        call.followers = ()

    def serve(self, call: LiveCall, request: Follow) -> None:
        if request.node == self._bus.node:
            self._bus.send(request.node, Recheck(call.key))
            return
        follower = self._renew_follower(call, request.node)
        if request.position is None:
            return
        follower.muted = False
        if request.position < call.logged:
            follower.wake()
        else:
            call.replay(follower, request.position)

    def overdue(self, call: LiveCall, heartbeat_at: float, now: float) -> Ending | None:
        """The ending for `call` if it has timed out or was abandoned."""
        settings = self.settings
        if call.seq != call.seq_when_checked or call.is_waiting_for_answer:
            call.seq_when_checked, call.progressed_at = call.seq, now
        if now - max(call.progressed_at, heartbeat_at) > settings.call_silence:
            cause = f"No chunk or heartbeat for {settings.call_silence:g} s (ROOST_CALL_SILENCE)"
            return Ending.failure(ErrorCode.TIMEOUT, cause)
        if now - call.progressed_at > settings.call_stall:
            cause = f"No chunk for {settings.call_stall:g} s (ROOST_CALL_STALL)"
            return Ending.failure(ErrorCode.TIMEOUT, cause)

        # Without the store, readers can neither come back nor renew from another node.
        is_wanted = call.followers or call.detached or call.is_waiting_for_answer
        if is_wanted or not self._store.available:
            call.wanted_at = now
        for follower in call.node_followers():
            if now > follower.expires:
                call.unfollow(follower)
        return _ABANDONED if now - call.wanted_at > settings.resume_grace else None

    def _renew_follower(self, call: LiveCall, node: str) -> NodeFollower:
        follower = call.follower_on(node) or NodeFollower(self._bus, call.key, node)
        follower.expires = time.monotonic() + self.settings.recheck_interval * _MISSED_RENEWALS
        call.follow(follower)
        return follower

    def _on_unfollow(self, request: Unfollow) -> None:
        if (call := self.live.get(request.call)) and (follower := call.follower_on(request.node)):
            call.unfollow(follower)

    def _on_mute(self, request: Mute) -> None:
        if (call := self.live.get(request.call)) and (follower := call.follower_on(request.node)):
            follower.muted = True

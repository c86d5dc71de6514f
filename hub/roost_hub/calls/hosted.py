"""The live calls of one socket."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Sequence

import msgspec

from roost_hub.agents.instances import Progress
from roost_hub.calls.asking import Asking, question_to_store
from roost_hub.calls.dispatcher import AgentSocket, Dispatcher
from roost_hub.calls.endings import ending_of, usage_in
from roost_hub.calls.hosting import Hosting
from roost_hub.calls.intake import Intake
from roost_hub.calls.live import LiveCall
from roost_hub.calls.model import AGENT_GONE, DATA_LOST, HIDDEN_QUESTION, ClosedQuestion, Ending
from roost_hub.core import metrics
from roost_protocol.codes import CloseCode, ErrorCode
from roost_protocol.documents import JSON
from roost_protocol.frames import (
    A2aResponse,
    Ack,
    Answer,
    Cancel,
    Chunk,
    Done,
    Drained,
    Error,
    Message,
    Question,
)
from roost_protocol.sse import encode_ascii_text


class HostedCalls:
    __slots__ = (
        "_dispatcher", "_flush_above", "_hosting", "_max_log_bytes", "_max_unlogged", "_numbered",
        "_open", "_socket", "_unlogged", "calls", "instance", "intake", "paused",
    )  # fmt: skip

    def __init__(self, socket: AgentSocket, hosting: Hosting) -> None:
        self.instance = socket.instance
        self.intake = Intake(socket, self, hosting)
        self.calls: dict[str, LiveCall] = {}
        self.paused = False
        """True while the socket is not being read, because the log is too far behind."""
        self._socket = socket
        self._hosting = hosting
        self._dispatcher = Dispatcher(socket, self.calls, hosting)
        self._numbered = socket.version >= 3
        self._max_log_bytes = hosting.settings.max_log_bytes
        # Half the limit, since the read that crosses this mark may be a long one.
        self._max_unlogged = hosting.settings.max_buffer_bytes // 2
        self._flush_above = self._max_unlogged // 4
        self._unlogged = 0
        self._open = True

    @property
    def hub_url(self) -> str:
        return self._socket.hub_url

    # Frames from the agent.

    def add_chunks(self, chunks: list[Chunk]) -> None:
        """Pass on the chunks of one read from the socket, with one write for each call."""
        runs = defaultdict[str, list[Chunk]](list)
        for chunk in chunks:
            runs[chunk.request_id].append(chunk)
        for run in runs.values():
            self.extend(run)

    def extend(self, run: list[Chunk]) -> None:
        """Pass on chunks that are all of one call. This is the hot path."""
        call = self.calls.get(run[0].request_id)
        if call is None or call.ending or not self._open:
            return
        events = []
        due = call.seq + 1
        size, stuck_at = call.size, None
        for chunk in run:
            if chunk.seq != due and chunk.seq is not None and self._numbered:
                if chunk.seq < due:
                    continue
                stuck_at = chunk
                break
            special = call.held or chunk.kind or chunk.tool_name or chunk.tool_call_id
            if special or not chunk.delta.isascii():
                event = call.encode(chunk)
            else:
                event = encode_ascii_text(chunk.delta)
            if size + len(event) > self._max_log_bytes:
                stuck_at = chunk
                break
            events.append(event)
            size += len(event)
            due += 1
        if events:
            self._add_events(call, events, size)
        if stuck_at and self._is_next(call, stuck_at.seq):
            self._end_as_too_large(call)

    def _add_events(self, call: LiveCall, events: list[bytes], size: int) -> None:
        first = call.seq + 1
        if not call.tail:
            self._hosting.writer.unwritten[call] = None
            if first == 1:
                metrics.first_chunk.observe(time.monotonic() - call.arrived_at)
        self._unlogged += size - call.size
        call.tail += events
        call.seq, call.size = call.seq + len(events), size
        if not (call.asking and call.asking.unstored):
            for follower in call.followers:
                follower.push(first, events)
        if self._unlogged > self._flush_above:
            self._flush_log()

    def ask(self, frame: Question) -> None:
        call = self.calls.get(frame.request_id)
        if call is None or call.ending or not self._is_next(call, frame.seq):
            return
        can_be_answered = bool(self.instance.user_id) if frame.to == "owner" else call.interactive
        question = question_to_store(frame, call.seq + 1, can_be_answered=can_be_answered)
        event = question.encoded.encode()
        asking = call.asking = call.asking or Asking()
        if objection := asking.objection_to(question):
            self.end(call, objection)
        elif (size := call.size + len(event)) > self._max_log_bytes:
            self._end_as_too_large(call)
        else:
            asking.add(question)
            self._add_events(call, [event if call.interactive else HIDDEN_QUESTION], size)
            self._hosting.writer.write(call)

    def finish(self, frame: Done | Error) -> None:
        call = self.calls.get(frame.request_id or "")
        if call is None or not self._is_next(call, frame.seq):
            return
        usage = None
        if not self._numbered:  # To an older agent, these fields may mean something else.
            frame = msgspec.structs.replace(frame, data=None) if isinstance(frame, Done) else frame
        elif frame.usage is not None:
            try:
                usage = usage_in(frame)
            except msgspec.ValidationError as error:
                cause = f"The `usage` of {call.key[1]} was left out: {error}"
                self._socket.send(Error(ErrorCode.INVALID_MESSAGE, cause))
        self.end(call, ending_of(frame, call, usage))

    def respond(self, frame: A2aResponse) -> None:
        text = frame.result if isinstance(frame.result, str) else JSON.encode(frame.result).decode()
        self.extend([Chunk(frame.request_id, text)])
        self.finish(Done(frame.request_id))

    def keep_alive(self) -> None:
        for call in self.calls.values():
            for follower in call.followers:
                follower.keep_alive()

    def _is_next(self, call: LiveCall, seq: int | None) -> bool:
        if seq is None or not self._numbered:
            return True
        if seq > call.seq + 1 and not call.ending:
            self._socket.close(CloseCode.SEQUENCE_GAP, f"Expected seq {call.seq + 1}, got {seq}")
        return seq == call.seq + 1

    def _flush_log(self) -> None:
        for call in self.calls.values():
            if call.tail and not call.writing:
                self._hosting.writer.write(call)
        if self._unlogged > self._max_unlogged and not self.paused:
            self.paused = True
            self._socket.link.pause_reading()

    # Starting and resuming calls.

    def begin(self, progress: Progress, message: Message | None = None) -> None:
        if progress.request_id not in self.calls:  # A failover can undo a dispatch.
            self._dispatcher.deliver(self.resume(progress), message)

    def resume(self, progress: Progress) -> LiveCall:
        key = self._socket.agent_id, progress.request_id
        call = self.calls[progress.request_id] = LiveCall(key, progress, self, time.monotonic())
        self._hosting.add(call, progress.watchers)
        if call.asking:
            self._hosting.writer.write(call)  # Fetches answers that the agent may have missed.
        return call

    def reconcile(self, begun_in_store: Sequence[str]) -> None:
        """Make up for any Refresh that was lost."""
        open_ids = set(begun_in_store)
        for request_id, call in self.calls.items():
            if request_id not in open_ids or call.is_waiting_for_answer:
                self._hosting.writer.write(call)
        # Such a call has ended just now, unless a failover has undone its ending.
        for request_id in open_ids - self.calls.keys():
            key = self._socket.agent_id, request_id
            self._hosting.background.spawn(self._hosting.records.end(key, DATA_LOST))

    def confirm_if_drained(self) -> None:
        if self.intake.is_shut and not self.calls:
            self._socket.send(Drained())

    # Ending calls.

    def end(self, call: LiveCall, ending: Ending) -> None:
        """Propose an ending. Followers hear of it when the store has picked one."""
        if call.ending is None:
            call.ending = ending
            if not ending.number:
                self._cancel_at_agent(call)
            self._hosting.writer.write(call)

    def _end_as_too_large(self, call: LiveCall) -> None:
        cause = f"The reply is larger than {self._max_log_bytes} bytes (ROOST_MAX_LOG_BYTES)"
        self.end(call, Ending.failure(ErrorCode.REPLY_TOO_LARGE, cause))

    def expire(self, heartbeat_at: float, now: float) -> None:
        for call in self.calls.values():
            if self.paused:
                call.progressed_at = now
            if ending := self._hosting.overdue(call, heartbeat_at, now):
                self.end(call, ending)

    def on_logged(self, call: LiveCall, size: int) -> None:
        if size > call.logged_size:
            self._acknowledge(call, call.logged)
            self._release_bytes(call, size)
        if self._unlogged > self._flush_above and call.tail:
            call.write_again = True

    def on_answers(self, call: LiveCall, answers: Sequence[ClosedQuestion]) -> None:
        """Followers come first, so that they get an answer before the agent's reaction to it."""
        for closed in answers:
            assert call.asking
            call.asking.answer_count += 1
            event = closed.event
            for follower in call.followers if call.interactive else ():
                follower.answered(call.asking.answer_count, closed.seq, event)
            self._socket.send(
                Answer(call.key[1], event.question_id, event.answer, event.by, event.reason)
            )

    def on_over(self, call: LiveCall) -> None:
        if call.ending is None:
            self._cancel_at_agent(call)
        elif call.ending.number:
            self._acknowledge(call, call.ending.number)
        self._forget(call)
        self.confirm_if_drained()

    def on_fenced(self, call: LiveCall) -> None:
        self._forget(call)
        if self._open:
            self._socket.renew_presence()  # Finds out why, and closes the socket.

    def close(self, *, may_resume: bool) -> None:
        """The socket has closed."""
        self._open = False
        self._dispatcher.stop()
        if not may_resume:
            for call in self.calls.values():
                self.end(call, AGENT_GONE)

    async def flush_and_forget(self) -> bool:
        """Write every call to the store and drop it from memory. False if a write failed."""
        if not all(await asyncio.gather(*map(self._hosting.writer.write, self.calls.values()))):
            return False
        for call in list(self.calls.values()):
            self._forget(call)
        return True

    def _forget(self, call: LiveCall) -> None:
        if self.calls.get(call.key[1]) is call:
            del self.calls[call.key[1]]
            self._dispatcher.forget(call)
            self._release_bytes(call, call.size)
            self._hosting.remove(call)

    def _release_bytes(self, call: LiveCall, up_to: int) -> None:
        self._unlogged -= up_to - call.logged_size
        call.logged_size = up_to
        if self.paused and self._unlogged <= self._max_unlogged:
            self.paused = False
            self._socket.link.resume_reading()

    def _acknowledge(self, call: LiveCall, seq: int) -> None:
        if self._numbered:
            self._socket.send(Ack(call.key[1], seq))

    def _cancel_at_agent(self, call: LiveCall) -> None:
        if call in self._dispatcher.waiting:
            del self._dispatcher.waiting[call]
        else:
            self._socket.send(Cancel(call.session_id, call.key[1]))

"""When a command cancels a call, when it leaves it running, and what it then tells the user.

Every call is an async call, so the agent's work outlives a lost connection. The command that made
a call cancels it on a signal, a timeout or a closed pipe. A command that attached to it never does.
"""

import asyncio
import contextlib
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from roost import AsyncCall, CallFailed, Client, Refused, RoostError, StoredFile
from roost.api import is_temporary
from roost_cli.calls.attachments import delete_unused
from roost_cli.calls.following import Follower
from roost_cli.calls.printing import OutputOptions, print_reply
from roost_cli.calls.target import Target
from roost_cli.calls.waiting import Waiting, WorkTimer
from roost_cli.errors import explain
from roost_cli.terminal import CommandError, print_json, print_line, print_note
from roost_protocol import ErrorCode

_CANCEL_TIMEOUT = 5


@dataclass
class Turn:
    task: str
    session_key: str | None = None
    """This is set as soon as the hub accepts the turn, even if the turn then fails."""
    with_files: bool = False
    data: object = None
    attach: Sequence[StoredFile] = ()
    end_user: str | None = None
    call_id: str = field(default_factory=lambda: str(uuid.uuid4()))


async def call_agent(target: Target, turn: Turn, output: OutputOptions, waiting: Waiting) -> str:
    """Make a call and print its reply. Returns the reply's text."""
    attach = _attach_command(target, turn.call_id, output, turn.with_files)
    timer = WorkTimer(waiting, streaming=output.stream)
    async with target.client() as client:
        try:
            async with timer.timeout:
                call = await _start(client, target, turn, waiting, attach)
                follower = Follower(
                    client, target, call, may_prompt=waiting.interactive, on_state=timer.observe
                )
                with _giving_up(turn.call_id, attach), _naming_unknown(target, turn.call_id):
                    return await print_reply(follower, output)
        except TimeoutError:
            late = f"No complete reply within {timer.seconds:g} s"
            if await _try_to_cancel(client, target, turn):
                message = f"{late}, so the call was cancelled; allow more with --timeout"
            else:
                message = f"{late} (--timeout). {_not_cancelled(target, turn)}; or attach: {attach}"
            raise CommandError(message) from None
        except (asyncio.CancelledError, OSError):
            await _cancel_or_warn(client, target, turn)
            raise


async def start_detached(target: Target, turn: Turn, waiting: Waiting, *, as_json: bool) -> None:
    watch = target.command("watch", turn.call_id, with_files=turn.with_files)
    async with target.client() as client:
        try:
            await _start(client, target, turn, waiting, watch)
        except asyncio.CancelledError:
            await _cancel_or_warn(client, target, turn)
            raise
    if as_json:
        ids = {"call_id": turn.call_id, "agent_id": target.agent_id}
        print_json({**ids, "session_key": turn.session_key, "attach_hint": watch})
    else:
        print_line(turn.call_id)
        print_note(f"Attach with: {watch}")


async def attach_to_call(
    target: Target, call_id: str, output: OutputOptions, limit: float | None, *, with_files: bool
) -> str:
    """Print the reply of an earlier call, within `limit` seconds. Returns the reply's text."""
    attach = _attach_command(target, call_id, output, with_files)
    async with target.client() as client:
        follower = Follower(client, target, client.attach(target.agent_id, call_id))
        try:
            async with asyncio.timeout(limit or None):
                with _giving_up(call_id, attach), _naming_unknown(target, call_id):
                    return await print_reply(follower, output)
        except TimeoutError:
            late = f"No complete reply within {limit:g} s"
            raise CommandError(f"{late}. {_left_running(call_id, attach)}") from None
        except asyncio.CancelledError:
            print_note(_left_running(call_id, attach))
            raise


async def cancel_call(target: Target, call_id: str) -> None:
    async with target.client() as client:
        call, has_ended = client.attach(target.agent_id, call_id), False
        # A streamed call has no status, but it can be cancelled.
        with contextlib.suppress(Refused):
            has_ended = (await call.status()).has_ended
        with _naming_unknown(target, call_id):
            await call.cancel()
    print_note(f"Call {call_id} had already ended" if has_ended else f"Cancelled call {call_id}")


async def _start(
    client: Client, target: Target, turn: Turn, waiting: Waiting, attach: str
) -> AsyncCall:
    try:
        call = await client.start(
            target.agent_id,
            turn.task,
            session_key=turn.session_key,
            request_id=turn.call_id,
            with_files=turn.with_files,
            queue_for=waiting.queue_for,
            interactive=waiting.interactive,
            data=turn.data,
            attach=turn.attach,
            end_user=turn.end_user,
        )
    except RoostError as error:
        if not is_temporary(error):
            await delete_unused(client, turn.attach)
        if error.code == ErrorCode.AGENT_OFFLINE:
            advice = (
                "this hub is too old for --queue"
                if waiting.queue_for
                else "or let the call wait for it, as with --queue 8h"
            )
            raise CommandError(f"{explain(error)}; {advice}") from None
        if not is_temporary(error):
            raise
        # The request may have arrived even though its response did not.
        unsure = f"Call {turn.call_id} may have started; attach with: {attach}"
        raise CommandError(f"{_cause(error)}. {unsure}") from None
    turn.session_key = call.session_key
    return call


async def _try_to_cancel(client: Client, target: Target, turn: Turn) -> bool:
    """False if the call may still be running."""
    try:
        async with asyncio.timeout(_CANCEL_TIMEOUT):
            await client.attach(target.agent_id, turn.call_id).cancel()
    except TimeoutError:
        return False
    except RoostError as error:
        return error.code == ErrorCode.NOT_FOUND  # It had not started.
    return True


async def _cancel_or_warn(client: Client, target: Target, turn: Turn) -> None:
    if not await _try_to_cancel(client, target, turn):
        print_note(_not_cancelled(target, turn))


@contextlib.contextmanager
def _giving_up(call_id: str, attach: str) -> Iterator[None]:
    """If the command cannot read the call to its end, say how to get back to it."""
    try:
        yield
    except CallFailed:
        raise
    except RoostError as error:
        raise CommandError(f"{_cause(error)}. {_left_running(call_id, attach)}") from None


def _cause(error: RoostError) -> str:
    if is_temporary(error):
        return f"{str(error).rstrip('.')}; --resume-timeout sets how long to retry"
    return explain(error)


@contextlib.contextmanager
def _naming_unknown(target: Target, call_id: str) -> Iterator[None]:
    try:
        yield
    except Refused as error:
        if error.code != ErrorCode.NOT_FOUND:
            raise
        raise CommandError(
            f"You have no call {call_id!r} to agent {target.agent_id}, or it has expired; "
            "check the id and --agent"
        ) from None


def _attach_command(target: Target, call_id: str, output: OutputOptions, with_files: bool) -> str:
    return target.command("watch" if output.stream else "wait", call_id, with_files=with_files)


def _left_running(call_id: str, attach: str) -> str:
    return f"Call {call_id} was not cancelled; attach with: {attach}"


def _not_cancelled(target: Target, turn: Turn) -> str:
    cancel = target.command("cancel", turn.call_id)
    return f"Call {turn.call_id} could not be cancelled; try again with: {cancel}"

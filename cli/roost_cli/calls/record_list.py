"""Listing calls, and the words for the parts of a call's record."""

import asyncio
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Self

import msgspec

from roost import CallSummary, Refused
from roost.api import HubApi
from roost_cli.amounts import describe_cost, describe_tokens
from roost_cli.calls.target import account_client
from roost_cli.durations import parse_duration
from roost_cli.hub_requests import find_agent
from roost_cli.terminal import Columns, CommandError, print_json, print_listing, print_note
from roost_protocol import Caller

_STATES = ("queued", "running", "input_required", "completed", "failed", "cancelled")
_EPOCH = datetime.fromtimestamp(0, UTC)


@dataclass(frozen=True)
class Filters:
    agent: str | None
    states: list[str]
    caller: str | None
    since: datetime | None

    @classmethod
    def from_flags(
        cls, agent: str | None, states: list[str], caller: str | None, since: str | None
    ) -> Self:
        wanted = [each.strip().lower() for text in states for each in text.split(",")]
        if unknown := [each for each in wanted if each not in _STATES]:
            raise CommandError(f"--state is one of {', '.join(_STATES)}, not {unknown[0]!r}")
        began = None if since is None else _parse_since(since)
        return cls(agent, [*dict.fromkeys(wanted)], caller and caller.strip(), began)


def _parse_since(text: str) -> datetime:
    now = datetime.now(UTC)
    try:
        if "-" in text.strip()[1:]:
            moment = datetime.fromisoformat(text.strip())
            return max(_EPOCH, moment if moment.tzinfo else moment.replace(tzinfo=UTC))
        return now - timedelta(seconds=min(parse_duration(text), now.timestamp()))
    except ValueError:
        raise CommandError(
            f"--since takes how long ago, such as 10m, 8h or 1d, or a time in UTC, such as "
            f"2026-01-31 or 2026-01-31T09:00; not {text!r}"
        ) from None


async def print_calls(base_url: str | None, filters: Filters, limit: int, *, as_json: bool) -> None:
    async with account_client(base_url, filters.agent) as client:
        agent_id = filters.agent and await find_agent(client._api, filters.agent)
        found = client.calls(
            agent_id,
            state=filters.states,
            caller=filters.caller,
            since=filters.since,
            limit=limit + 1,
        )
        calls = [call async for call in found]
        shown = calls[:limit]
        if as_json:
            print_json(msgspec.to_builtins(shown))
        else:
            names = await agent_names(client._api, (call.agent_id for call in shown))
            print_listing(shown, False, _columns(names), "No calls match")
    if len(calls) > limit:
        print_note(f"These are the newest {limit}; --limit shows more")


def _columns(names: dict[str, str]) -> Columns:
    return {
        "MADE, UTC": lambda call: describe_time(call.times.created_at),
        "AGENT": lambda call: names[call.agent_id],
        "CALLER": lambda call: describe_caller(call.caller),
        "STATE": describe_state,
        "TOOK": lambda call: describe_duration(call.times.duration_ms),
        "TOKENS": lambda call: (
            call.usage and describe_tokens(call.usage.input_tokens, call.usage.output_tokens)
        ),
        "COST": lambda call: call.usage and describe_cost(call.usage.cost_usd),
        "ID": lambda call: call.request_id,
    }


async def agent_names(api: HubApi, agent_ids: Iterable[str]) -> dict[str, str]:
    """An agent that is gone, or that the user may not see, is named by its id."""

    async def name_of(agent_id: str) -> str:
        try:
            return str((await api.request("GET", f"/api/agents/{agent_id}"))["name"])
        except Refused:
            return agent_id

    ids = [*set(agent_ids)]
    return dict(zip(ids, await asyncio.gather(*map(name_of, ids)), strict=True))


def describe_time(moment: str | None) -> str:
    return (moment or "")[:19].replace("T", " ")


def describe_duration(milliseconds: int | None) -> str:
    return "" if milliseconds is None else f"{milliseconds / 1000:.1f} s"


def describe_caller(caller: Caller) -> str:
    who = f"agent-{caller.agent_id}" if caller.agent_id else caller.login or caller.user_id
    return (who or "platform") + (f" for {caller.end_user}" if caller.end_user else "")


def describe_state(call: CallSummary) -> str:
    has_cause = call.error and call.error.code != call.state
    return f"{call.state} ({call.error.code})" if call.error and has_cause else call.state

"""The list of calls: a principal's own, and all those to the agents that it owns.

Each agent keeps its calls in sorted sets by state and caller, so a page costs the same however many
calls are on record. A page across agents merges the newest few of each.
"""

import asyncio
import heapq
import itertools
from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

import msgspec

from roost_hub.accounts.policy import Action, Policy
from roost_hub.accounts.principal import PLATFORM, Principal
from roost_hub.accounts.storage import FILES, StorageQuota
from roost_hub.accounts.users import Users
from roost_hub.agents.records import AgentRecord, AgentRecords
from roost_hub.agents.slots import agent_slot
from roost_hub.calls.record import CallRecord
from roost_hub.calls.states import State, is_final
from roost_hub.core.errors import Refusal
from roost_hub.features.history.summaries import summary_of
from roost_hub.store.client import Store
from roost_hub.store.script import Script
from roost_protocol.calls import CallPage
from roost_protocol.codes import ErrorCode
from roost_protocol.ids import parse_uuid


class CallFilter(NamedTuple):
    agent_id: str | None
    states: Collection[State]
    caller: str | None
    """A login, a user's id, `agent-<id>` or `platform`."""
    since_ms: int


class _Entry(msgspec.Struct):
    ref: str
    score: int


class _Entries(msgspec.Struct):
    calls: list[_Entry]


class _FindCalls(Script[_Entries]):
    """The newest entries between two scores, in the lists of some groups of states."""

    file = "find_calls.lua"
    groups: list[str]
    caller_id: str | None
    with_erased: bool
    oldest: int
    newest: int | None
    most: int


class _Records(msgspec.Struct):
    records: list[CallRecord]


class _ReadRecords(Script[_Records]):
    file = "read_records.lua"
    refs: list[str]


class _Place(NamedTuple):
    """Orders calls across agents. A cursor is the place of a page's last call."""

    score: int
    agent_id: str
    ref: str = ""


class CallList:
    def __init__(
        self, store: Store, agents: AgentRecords, users: Users, quota: StorageQuota, policy: Policy
    ) -> None:
        self._store = store
        self._agents = agents
        self._users = users
        self._quota = quota
        self._policy = policy

    async def page(
        self, who: Principal, wanted: CallFilter, cursor: str | None, limit: int
    ) -> CallPage:
        """Newest first. A filter by one of the open states can make a page short."""
        before = _parse_cursor(cursor) if cursor else None
        if wanted.caller:
            wanted = wanted._replace(caller=await self._caller_id(wanted.caller))
        agents = await self._agents_to_search(who, wanted.agent_id)
        found = await asyncio.gather(
            *(self._newest(who, agent, wanted, before, limit + 1) for agent in agents)
        )
        places = list(itertools.islice(heapq.merge(*found, reverse=True), limit + 1))
        records = [each for each in await self._read(places[:limit]) if each.state in wanted.states]
        accounts = list({record.account for record in records})
        logins = dict(
            zip(accounts, await asyncio.gather(*map(self._users.login_of, accounts)), strict=True)
        )
        last = places[limit - 1] if len(places) > limit else None
        return CallPage(
            [summary_of(record, logins[record.account]) for record in records],
            f"{last.score}.{last.agent_id}" if last else None,
        )

    async def _caller_id(self, name: str) -> str:
        name = name.strip().lower()
        if name.startswith("agent-") and parse_uuid(name.removeprefix("agent-")):
            return name
        user = await self._users.find(name) if name != PLATFORM else None
        # A name that nobody has gives an empty list, so that this cannot be used to find logins.
        return user.id if user else name if name == PLATFORM else "nobody"

    async def _agents_to_search(self, who: Principal, agent_id: str | None) -> list[AgentRecord]:
        if agent_id:
            return [agent] if (agent := await self._agents.find(agent_id)) else []
        owned = await self._agents.of_owner(who.user_id) if who.user_id else []
        called = (await self._quota.sources(who.account)).keys() - {FILES, *(a.id for a in owned)}
        return [*owned, *filter(None, await asyncio.gather(*map(self._agents.find, called)))]

    async def _newest(
        self,
        who: Principal,
        agent: AgentRecord,
        wanted: CallFilter,
        before: _Place | None,
        most: int,
    ) -> list[_Place]:
        # The operator oversees every agent, and is shown others' calls only for one that it names.
        is_in_scope = bool(wanted.agent_id or who.user_id)
        sees_all = is_in_scope and await self._policy.can(who, Action.OVERSEE_AGENT, agent)
        if not sees_all and wanted.caller not in (None, who.require_caller_id()):
            return []
        find = _FindCalls(
            groups=list({state if is_final(state) else "open" for state in wanted.states}),
            caller_id=wanted.caller if sees_all else who.require_caller_id(),
            with_erased=sees_all,
            oldest=wanted.since_ms * 1000,
            newest=before and before.score - (agent.id >= before.agent_id),
            most=most,
        )
        entries = (await self._store.run(self._store.key(agent_slot(agent.id)), find)).calls
        return [_Place(entry.score, agent.id, entry.ref) for entry in entries]

    async def _read(self, places: list[_Place]) -> list[CallRecord]:
        refs = defaultdict[str, list[str]](list)
        for place in places:
            refs[place.agent_id].append(place.ref)
        lists = await asyncio.gather(*itertools.starmap(self._read_of_agent, refs.items()))
        found = {(each.agent_id, each.ref): each for records in lists for each in records}
        return [found[name] for place in places if (name := (place.agent_id, place.ref)) in found]

    async def _read_of_agent(self, agent_id: str, refs: list[str]) -> list[CallRecord]:
        read = await self._store.run(self._store.key(agent_slot(agent_id)), _ReadRecords(refs))
        return [msgspec.structs.replace(record, agent_id=agent_id) for record in read.records]


def _parse_cursor(cursor: str) -> _Place:
    score, _, agent_id = cursor.partition(".")
    if score.isascii() and score.isdigit() and len(score) <= 16 and parse_uuid(agent_id):
        return _Place(int(score), agent_id)
    raise Refusal(ErrorCode.VALIDATION_ERROR, "`cursor` is not a `next_cursor` of this list")

"""Each account's quota of stored bytes, which its calls and its files share.

A call's bytes are counted in its agent's slot, atomically with the call, and that count is copied
here every few seconds. A copy is an absolute figure, so a crash or a repeat cannot make it drift.
"""

from roost_hub.accounts.principal import PLATFORM
from roost_hub.core.errors import Refusal
from roost_hub.core.settings import Settings
from roost_hub.store.client import Store
from roost_hub.store.script import Script
from roost_protocol.codes import ErrorCode

FILES = "files"
_TOTAL = "total"
_MAX_REMEMBERED = 10_000


def account_slot(account: str) -> str:
    """An account is a user's id, or PLATFORM."""
    return f"u:{account}"


class _Report(Script[None]):
    """Set the bytes of one source, and change the total to match."""

    file = "report_storage.lua"
    source: str
    bytes: int


class StorageQuota:
    def __init__(self, store: Store, settings: Settings) -> None:
        self._store = store
        self._platforms_sources: set[str] = set()
        self._quota = settings.max_stored_bytes if settings.rate_limits == "on" else None

    def of(self, account: str) -> int | None:
        """None if the account has no quota."""
        return None if account == PLATFORM else self._quota

    def exceeded(self) -> Refusal:
        return Refusal(
            ErrorCode.QUOTA_EXCEEDED,
            f"Your calls and files have used up your {self._quota} bytes of storage "
            "(ROOST_MAX_STORED_BYTES); delete sessions or files, or wait for them to expire",
        )

    async def allowance(self, account: str, agent_id: str) -> int | None:
        """The bytes that the account's calls to this agent may come to. None if it has no quota.

        From now on, the agent is among the account's `sources`.
        """
        if account == PLATFORM and agent_id in self._platforms_sources:
            return None  # This spares the relay a trip to the store.
        total, own = await self._store.command("HMGET", self._key(account), _TOTAL, agent_id)
        if own is None:
            await self._store.command("HSETNX", self._key(account), agent_id, 0)
        if account == PLATFORM:
            if len(self._platforms_sources) >= _MAX_REMEMBERED:
                self._platforms_sources.clear()
            self._platforms_sources.add(agent_id)
        quota = self.of(account)
        return None if quota is None else quota - int(total or 0) + int(own or 0)

    async def report(self, account: str, agent_id: str, size: int) -> None:
        await self._store.run(self._store.key(account_slot(account)), _Report(agent_id, size))

    async def sources(self, account: str) -> dict[str, int]:
        """The bytes of FILES, and of the calls to each agent as they were last reported."""
        fields = await self._store.fields(self._key(account))
        return {source: int(size) for source, size in fields.items() if source != _TOTAL}

    def _key(self, account: str) -> str:
        return self._store.key(account_slot(account), "storage")

"""How much of its quota an account has used."""

import asyncio

from roost_hub.accounts.principal import Principal
from roost_hub.accounts.storage import FILES, StorageQuota
from roost_hub.agents.slots import agent_slot
from roost_hub.store.client import Store
from roost_protocol.calls import StorageUse


class StorageReport:
    def __init__(self, store: Store, quota: StorageQuota) -> None:
        self._store = store
        self._quota = quota

    async def of(self, who: Principal) -> StorageUse:
        """Asks each agent's slot, since the account's own has the counts of some seconds ago."""
        account = who.account
        sources = await self._quota.sources(account)
        file_bytes = sources.pop(FILES, 0)
        sizes = await asyncio.gather(*(self._call_bytes(each, account) for each in sources))
        by_agent = {agent_id: size for agent_id, size in zip(sources, sizes, strict=True) if size}
        if who.only_agent:  # One agent's key is not told which others its owner calls.
            by_agent = {}
        return StorageUse(file_bytes + sum(sizes), self._quota.of(account), file_bytes, by_agent)

    async def _call_bytes(self, agent_id: str, account: str) -> int:
        key = self._store.key(agent_slot(agent_id), "stored_bytes")
        return int(await self._store.command("HGET", key, account) or 0)

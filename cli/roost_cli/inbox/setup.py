"""The steps of `roost inbox init`.

New keys are saved as a draft before they are sent to the hub, and are used only once the hub has
accepted them.
"""

from datetime import timedelta
from pathlib import Path
from typing import Any

from roost import Inbox, InboxKeys
from roost.login import find_hub, find_token
from roost_cli.files import read_text
from roost_cli.hub_requests import find_agent, with_hub
from roost_cli.inbox.key_store import RETRY_SECONDS, key_file
from roost_cli.passphrases import new_passphrase, unlock
from roost_cli.terminal import CommandError


class Setup:
    def __init__(
        self, key_name: str, base_url: str | None, agent: str | None, *, passphrase: bool
    ) -> None:
        self._name = key_name
        self._url = find_hub(base_url)
        self._path = key_file(key_name)
        self._draft = self._path.with_suffix(".unregistered")
        agent_id = agent and with_hub(base_url, lambda api: find_agent(api, agent, own_only=True))
        if saved := next(filter(Path.exists, (self._draft, self._path)), None):
            self.keys, self._passphrase = unlock(InboxKeys.load, saved)
            if passphrase or not self._passphrase:
                self._passphrase = new_passphrase(wanted=passphrase)
        else:
            self.keys = InboxKeys.generate(agent_id)
            self._passphrase = new_passphrase(wanted=passphrase)
        if agent_id not in (None, self.keys.agent_id):
            raise CommandError(f"{saved} is another agent's; choose a new name with --as")

    def certify(self, owner_key: Path | None, days: int, *, rotate: bool) -> None:
        if rotate:
            self.keys.rotate()
        owner = self.keys.owner
        self.keys.certify(read_text(owner_key) if owner_key else None, timedelta(days))
        self._check_owner_was(owner)

    def ask_wallet(self, address: str, days: int, *, rotate: bool) -> dict[str, Any]:
        if rotate:
            self.keys.rotate()
        owner = self.keys.owner
        typed_data = self.keys.ask_wallet(address, timedelta(days))
        self._check_owner_was(owner)
        self.keys.save(self._draft, self._passphrase, overwrite=True)
        return typed_data

    async def register(self) -> None:
        self.keys.save(self._draft, self._passphrase, overwrite=True)
        async with Inbox(self.keys, self._url, patience=RETRY_SECONDS) as inbox:
            await inbox.register(self._name, token=find_token(self._url))
        self._draft.replace(self._path)

    def _check_owner_was(self, owner: str | None) -> None:
        if self._path.exists() and str(owner).lower() != str(self.keys.owner).lower():
            raise CommandError(f"This inbox belongs to {owner}, and an owner cannot be changed")

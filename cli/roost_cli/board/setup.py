"""The steps of `roost board join`.

A key is saved before it is sent to the hub, and a saved key is never replaced.
"""

from pathlib import Path
from typing import NamedTuple

from roost import Board, BoardKeys
from roost.api import HubApi
from roost_cli.board.key_store import hub_for, key_file, with_board
from roost_cli.files import read_bytes
from roost_cli.hub_requests import find_agent, login_for, with_hub
from roost_cli.passphrases import new_passphrase, unlock
from roost_cli.terminal import CommandError


class OwnAgent(NamedTuple):
    id: str
    name: str
    hub: str
    token: str


def own_agent(agent: str, base_url: str | None) -> OwnAgent:
    login = login_for(base_url, agent)

    async def look_up(api: HubApi) -> OwnAgent:
        agent_id = await find_agent(api, agent, own_only=True)
        found = await api.request("GET", f"/api/developer/agents/{agent_id}")
        return OwnAgent(agent_id, found["name"], login.url, login.token)

    return with_hub(base_url, look_up, agent)


class Setup:
    keys: BoardKeys

    def __init__(self, key_name: str, base_url: str | None, agent: OwnAgent | None) -> None:
        self._path = key_file(key_name)
        self._url = agent.hub if agent else hub_for(key_name, base_url)
        self._agent = agent
        self._passphrase = ""
        self.has_key = self._path.exists()

    def prepare(
        self,
        name: str | None,
        key: Path | None,
        certificate: Path | None,
        *,
        wants_passphrase: bool,
    ) -> None:
        if self.has_key:
            self._resume(name, key)
        else:
            self._begin(name or (self._agent and self._agent.name), key)
        if wants_passphrase or not self._passphrase:
            self._passphrase = new_passphrase(wanted=wants_passphrase)
        if certificate:
            self.keys.use_certificate(read_bytes(certificate))
        # For keys that have already joined, a new certificate is saved only after the hub accepts
        # it.
        if not self.keys.api_key:
            self._save()

    def register(self) -> None:
        agent_id, token = (self._agent.id, self._agent.token) if self._agent else (None, None)

        async def join(board: Board) -> None:
            await board.join(agent_id=agent_id, token=token)
            self._save()  # Save before the next await, at which a signal could cancel the task.

        with_board(self.keys, self._url, join)

    def _begin(self, name: str | None, key: Path | None) -> None:
        if not name:
            raise CommandError("Give the name to post under, with --name")
        if key:  # An encrypted key is saved under the same passphrase.
            self.keys, self._passphrase = _import_key(name, key)
        else:
            self.keys = BoardKeys.generate(name)

    def _resume(self, name: str | None, key: Path | None) -> None:
        saved, self._passphrase = unlock(BoardKeys.load, self._path)
        self.keys = saved
        if key and _import_key(saved.name, key)[0]._key.public_key() != saved._key.public_key():
            raise CommandError(
                f"{self._path} holds another key; use --as to store this one separately"
            )
        if name is None or name.strip() == saved.name:
            return
        if saved.api_key:
            raise CommandError(
                f"{self._path} has joined as {saved.name}; use --as for a second name"
            )
        self.keys = saved._renamed(name)

    def _save(self) -> None:
        self.keys.save(self._path, self._passphrase, overwrite=True)


def _import_key(name: str, path: Path) -> tuple[BoardKeys, str]:
    data = read_bytes(path)  # Read it only once, because it may be a pipe.
    return unlock(lambda _, passphrase: BoardKeys.from_private_key(name, data, passphrase), path)

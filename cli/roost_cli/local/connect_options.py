"""The options of `roost connect`, checked and converted to the form that is saved."""

import contextlib
import ipaddress
import os
import re
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from roost.config import SavedAgent
from roost_cli.account.signin import read_secret_option
from roost_cli.terminal import CommandError


@dataclass(frozen=True)
class ConnectOptions:
    type: str | None
    name: str | None
    agent_id: str | None
    ticket_url: str | None
    base_url: str | None
    overrides: dict[str, Any]
    """The fields of SavedAgent that flags have set."""

    def applied_to(self, agent: SavedAgent) -> SavedAgent:
        # Naming a type resets the options, so that old permissions are not inherited by accident.
        if self.type:
            agent = SavedAgent(agent.id, agent.hub, self.type, project="", token=agent.token)
        return msgspec.structs.replace(agent, **self.overrides)


def checked_options(**flags: Any) -> dict[str, Any]:
    given = {name: value for name, value in flags.items() if value not in (None, [])}
    if "command" in given and "project" not in given:
        given["command"] = _with_absolute_paths(given["command"])
    for name, normalise in (("project", _absolute), ("gateway_token", read_secret_option)):
        if name in given:
            given[name] = normalise(given[name])
    lists = (("readable", _absolute), ("variables", _variable), ("attachment_networks", _network))
    return given | {
        name: tuple(map(normalise, given[name])) for name, normalise in lists if name in given
    }


def _absolute(path: Path | str) -> str:
    return os.path.abspath(path)  # noqa: PTH100 - this drops `..` and keeps links


def _with_absolute_paths(command: str) -> str:
    """Make the file names in a command absolute.

    The command will run in a caller's workspace, where `python bot.py` would not find `bot.py`.
    """

    def resolved(word: str) -> str:
        names_a_file = re.search("[./]", word) and os.path.isfile(word)  # noqa: PTH113 - any word
        return _absolute(word) if names_a_file else word

    with contextlib.suppress(ValueError):  # The adapter reports a command that cannot be parsed.
        return shlex.join(map(resolved, shlex.split(command)))
    return command


def _variable(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z_][\w*]*", name):
        raise CommandError(
            "--env takes a variable's name alone; export its value before connecting"
        )
    return name


def _network(text: str) -> str:
    try:
        return str(ipaddress.ip_network(text.strip(), strict=False))
    except ValueError:
        raise CommandError(
            f"--attachments-from {text} is not a network, such as 10.0.0.0/8"
        ) from None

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

from roost.agent import MAX_CALLS
from roost.config import SavedAgent
from roost.drain import MAX_DRAIN_TIMEOUT
from roost_cli.account.signin import read_secret_option
from roost_cli.durations import parse_duration
from roost_cli.terminal import CommandError
from roost_protocol.frames import MAX_RESUME_WITHIN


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
        agent = msgspec.structs.replace(agent, **self.overrides)
        if "drain_timeout" in self.overrides and not agent.replica:
            raise CommandError("--drain-timeout needs --replica, because only a replica drains")
        return agent


def checked_options(**flags: Any) -> dict[str, Any]:
    given = {name: value for name, value in flags.items() if value not in (None, [])}
    if "command" in given and "project" not in given:
        given["command"] = _with_absolute_paths(given["command"])
    for name, normalise in (("project", _absolute), ("gateway_token", read_secret_option)):
        if name in given:
            given[name] = normalise(given[name])
    if not 1 <= given.get("max_calls", 1) <= MAX_CALLS:
        raise CommandError(
            f"--max-calls cannot be {given['max_calls']}; give a number from 1 to {MAX_CALLS}"
        )
    for name, flag, highest in (
        ("resume_within", "--resume-within", MAX_RESUME_WITHIN),
        ("drain_timeout", "--drain-timeout", MAX_DRAIN_TIMEOUT),
    ):
        if name in given:
            given[name] = _seconds(flag, given[name], highest)
    lists = (("readable", _absolute), ("variables", _variable), ("attachment_networks", _network))
    return given | {
        name: tuple(map(normalise, given[name])) for name, normalise in lists if name in given
    }


def _seconds(flag: str, text: str, highest: int) -> float:
    try:
        seconds = parse_duration(text)
    except ValueError as error:
        raise CommandError(f"{flag}: {error}") from None
    if not 0 < seconds <= highest:
        raise CommandError(
            f"{flag} cannot be {text.strip()}; give more than 0 and at most {highest // 3600}h"
        )
    return seconds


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

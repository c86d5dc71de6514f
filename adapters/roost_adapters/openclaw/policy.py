"""Whether a gateway keeps within `--allow`.

It runs its tools itself, where no sandbox of ours reaches, and by default they include a shell.
So all that can be done is to check its settings, and refuse.
"""

import json

from roost import ConfigError
from roost_adapters.owner_files import lookup

_TOOLS = {"read": ["read"], "edit": ["read", "write", "edit", "apply_patch"]}


def check_tools(config: object, agent_id: str, allow: str) -> None:
    if allow == "all":
        return
    listed = [
        each for each in _list(lookup(config, "agents", "list")) if lookup(each, "id") == agent_id
    ]
    agent = lookup(config, "agents", "entries", agent_id) or next(iter(listed), None)
    shared, own = lookup(config, "tools"), lookup(agent, "tools")

    # Each list narrows the other, and an empty one means no limit.
    lists = [_list(lookup(tools, "allow")) for tools in (shared, own)]
    limited = any(names and all(name in _TOOLS[allow] for name in names) for names in lists)
    widened = any(lookup(tools, "alsoAllow") for tools in (shared, own))
    confinements = [lookup(tools, "fs", "workspaceOnly") for tools in (own, shared)]
    confined = next((each for each in confinements if each is not None), False)
    if widened or not (limited and confined):
        settings = json.dumps({"allow": _TOOLS[allow], "fs": {"workspaceOnly": True}})
        raise ConfigError(
            f"OpenClaw would let callers do more than --allow {allow}; "
            f'set "tools": {settings} in its openclaw.json, or pass --allow all'
        )


def _list(value: object) -> list[object]:
    return value if isinstance(value, list) else []

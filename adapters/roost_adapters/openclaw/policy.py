"""Checks that a gateway's configuration keeps callers within `--allow`.

The gateway runs its tools itself, outside Roost's sandbox, and by default they include a shell.
The connector can therefore only read its configuration, and refuse to run if that is too open.

A turn can run on OpenClaw's own runtime, or be handed to another program (a "CLI backend") that
brings its own tools. The checks cover every model that a turn could use, including fallbacks.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import orjson

from roost import ConfigError
from roost_adapters.owner_files import lookup

_TOOLS = {"read": ["read"], "edit": ["read", "write", "edit", "apply_patch"]}
# Runtimes that enforce the settings required here. For `claude-cli`, that needs protocol 4.
_CONFINABLE_RUNTIMES = ("", "auto", "default", "openclaw", "pi", "codex", "copilot", "claude-cli")
_NO_ATTACHMENTS = "CLAUDE_CODE_DISABLE_ATTACHMENTS"


class _Section(NamedTuple):
    """A value in the configuration, with its dotted path for use in messages."""

    path: str
    value: Any

    def get(self, *keys: str) -> "_Section":
        return _Section(".".join(filter(None, (self.path, *keys))), lookup(self.value, *keys))

    def children(self) -> dict[str, "_Section"]:
        """Return the members of an object by key, or those of an array by index."""
        if isinstance(self.value, list):
            return {str(n): _Section(f"{self.path}[{n}]", v) for n, v in enumerate(self.value)}
        return {key: self.get(key) for key in self.value} if isinstance(self.value, dict) else {}


def check_config(config: object, agent_id: str, allow: str, protocol: object) -> None:
    """Raise ConfigError, listing the changes to make, if callers could do more than `allow`."""
    if allow == "all":
        return
    root = _Section("", config)
    agent = _find_agent(root, agent_id)
    changes = [
        *_tool_changes(root, agent, allow, protocol),
        *_runtime_changes(root, agent, protocol),
        *_environment_changes(root, protocol),
    ]
    if changes:
        raise ConfigError(
            f"OpenClaw would let callers do more than --allow {allow}. "
            f"In its openclaw.json, {'; '.join(changes)}. Or pass --allow all"
        )


def check_applied(snapshot: object) -> None:
    """Raise ConfigError if the gateway reports that it still runs with an older configuration."""
    if lookup(snapshot, "appliedConfigHash") not in (None, lookup(snapshot, "configRevisionHash")):
        raise ConfigError("OpenClaw has not applied its openclaw.json yet; restart its gateway")


def _find_agent(root: _Section, agent_id: str) -> _Section:
    """Return the agent's own entry, comparing ids in the normal form that OpenClaw gives them."""
    entries = [*root.get("agents", "entries").children().items()]
    listed = root.get("agents", "list").children().values()
    for name, entry in [*entries, *((each.get("id").value, each) for each in listed)]:
        normal_form = re.sub("[^a-z0-9_-]+", "-", _normalize(name)).strip("-")[:64] or "main"
        if agent_id in (normal_form, _normalize(name)):
            return entry
    return _Section("", None)


def _tool_changes(root: _Section, agent: _Section, allow: str, protocol: object) -> Iterator[str]:
    own, shared = agent.get("tools"), root.get("tools")

    def effective(*keys: str) -> object:
        return _first_set(own.get(*keys).value, shared.get(*keys).value)

    # Each list narrows the other, and an empty list sets no limit.
    lists = [tools.get("allow").value for tools in (own, shared)]
    is_limited = any(
        isinstance(names, list) and names and all(name in _TOOLS[allow] for name in names)
        for names in lists
    )
    # Claude Code's tools obey only the exec policy. It is required whatever the models are,
    # because a saved login, which the configuration does not show, can also select Claude Code.
    exec_policy = _first_set(
        *(tools.get("exec", key).value for tools in (own, shared) for key in ("mode", "security"))
    )
    is_safe = is_limited and effective("fs", "workspaceOnly") is True and exec_policy == "deny"

    target = own if own.value else shared
    # OpenClaw rejects `security` next to `mode`, and protocol 3 knows only `security`.
    exec_key = "mode" if target.get("exec", "mode").value else "security"
    required: dict[str, object] = {
        "allow": _TOOLS[allow],
        "fs": {"workspaceOnly": True},
        "exec": {exec_key: "deny"},
    }
    # Code mode runs the model's JavaScript in the gateway's process, and for some models it is on
    # by default. Its QuickJS executor is isolated.
    checks_code_mode = protocol != 3 and effective("codeMode", "executor") != "quickjs"
    if checks_code_mode:
        required["codeMode"] = False
        is_safe = is_safe and _first_set(_code_mode(own), _code_mode(shared)) is False

    if not is_safe:
        place = f" in {agent.path}" if target is own else ""
        yield f'set "tools": {orjson.dumps(required).decode()}{place}'
    for tools in (shared, own):
        if (additions := tools.get("alsoAllow")).value:
            yield f"remove {additions.path}"
    # A model's code mode overrides the global one. The agent's overrides the default models'.
    scopes = [agent] if _code_mode(own) is False else [agent, root.get("agents", "defaults")]
    for scope in scopes if checks_code_mode else ():
        for model in scope.get("models").children().values():
            if (setting := model.get("codeMode")).value:
                yield f"remove {setting.path}"


def _code_mode(tools: _Section) -> object:
    setting = tools.get("codeMode").value
    return setting.get("enabled") if isinstance(setting, dict) else setting


def _runtime_changes(root: _Section, agent: _Section, protocol: object) -> Iterator[str]:
    """Find the settings that select a program whose tools no OpenClaw setting can limit."""
    scopes = root.get("agents", "defaults"), agent
    custom_backends = {*map(_normalize, scopes[0].get("cliBackends").children())}

    def is_unconfined_backend(name: str) -> bool:
        if name == "claude-cli":
            return protocol != 4  # Protocol 3 starts it with bypassPermissions.
        return name.endswith("-cli") or name in custom_backends

    providers = set()
    for path, model in (each for scope in scopes for each in _model_references(scope)):
        providers.add(provider := _normalize(model.partition("/")[0]))
        if is_unconfined_backend(provider):
            yield f'remove "{model}" from {path}'

    policies = [model for scope in scopes for model in scope.get("models").children().values()]
    for entry in root.get("models", "providers").children().values():
        policies += [entry, *entry.get("models").children().values()]
    for setting in (policy.get("agentRuntime", "id") for policy in policies):
        runtime = _normalize(setting.value)
        if runtime not in _CONFINABLE_RUNTIMES or is_unconfined_backend(runtime):
            yield f'set {setting.path} to "openclaw"'

    # A Gemini CLI login makes OpenClaw run Google's models through that program.
    for profile in root.get("auth", "profiles").children().values():
        is_gemini_cli = _normalize(profile.get("provider").value) == "google-gemini-cli"
        if is_gemini_cli and "google" in providers:
            yield f"remove {profile.path}"
    if agent.get("runtime", "type").value == "acp":
        yield f"remove {agent.get('runtime').path}"


def _environment_changes(root: _Section, protocol: object) -> Iterator[str]:
    """Claude Code reads any file that a prompt names as `@path`, without asking OpenClaw.

    Like the exec policy, this is required even if the configuration does not name Claude Code.
    """
    if protocol != 3 and root.get("env", "vars", _NO_ATTACHMENTS).value != "1":
        yield f'set "env": {orjson.dumps({"vars": {_NO_ATTACHMENTS: "1"}}).decode()}'


def _model_references(scope: _Section) -> Iterator[tuple[str, str]]:
    """Yield each model that `scope` names, with the path of the setting that names it."""
    for setting in (scope.get("model"), scope.get("imageModel")):
        fallbacks = setting.get("fallbacks").children().values()
        for each in (setting, setting.get("primary"), *fallbacks):
            if isinstance(each.value, str):
                yield setting.path, each.value
    # An alias or a name without a provider can resolve to any of these.
    models = scope.get("models")
    yield from ((models.path, name) for name in models.children())


def _first_set(*values: object) -> object:
    return next((value for value in values if value is not None), None)


def _normalize(name: object) -> str:
    return str(name or "").strip().lower()

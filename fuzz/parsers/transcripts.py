"""A short turn of each agent program, with every kind of line that its adapter reads."""

from typing import Any

Lines = list[dict[str, Any]]

RUN_ID = "run"

_TEXT = {"type": "text", "text": "Hello"}
_TOOL_USE = {"type": "tool_use", "id": "t", "name": "Read", "input": {"path": "a"}}
_TOOL_RESULT = {"type": "tool_result", "tool_use_id": "t", "content": [_TEXT]}

CLAUDE: Lines = [
    {"type": "system", "subtype": "init", "session_id": "s"},
    {"type": "system", "subtype": "api_retry", "error": "busy"},
    {"type": "stream_event", "event": {"delta": {"thinking": "Hm"}}, "api_message_id": "m"},
    {"type": "stream_event", "event": {"delta": _TEXT}, "api_message_id": "m"},
    {"type": "assistant", "message": {"id": "m", "content": [_TEXT, _TOOL_USE]}},
    {"type": "user", "message": {"content": [_TOOL_RESULT]}, "parent_tool_use_id": None},
    {"type": "result", "is_error": False, "result": "Hello", "errors": [], "api_error_status": 429},
]


def _codex(method: str, **params: object) -> dict[str, Any]:
    return {"method": method, "params": {"threadId": "s", **params}}


_COMMAND = {"type": "commandExecution", "id": "t", "command": "ls", "aggregatedOutput": "a"}

CODEX: Lines = [
    {"id": 1, "result": {}},
    {"id": 2, "result": {"thread": {"id": "s"}}},
    {"id": 9, "method": "item/commandExecution/requestApproval"},
    _codex("item/reasoning/textDelta", itemId="r", delta="Hm"),
    _codex("item/agentMessage/delta", itemId="m", delta="Hello"),
    _codex("item/started", item=_COMMAND),
    _codex("item/completed", item=_COMMAND),
    _codex("item/completed", item={"type": "reasoning", "id": "q", "summary": ["Hm"]}),
    _codex("item/completed", item={"type": "agentMessage", "id": "n", "text": "Bye"}),
    _codex("error", willRetry=True, error={"message": "busy"}),
    _codex("turn/completed", turn={"status": "completed", "error": {"message": "no"}}),
]


def _acp(**fields: object) -> dict[str, Any]:
    return {"jsonrpc": "2.0", **fields}


def _update(kind: str, /, **fields: object) -> dict[str, Any]:
    update = {"sessionUpdate": kind, **fields}
    return _acp(method="session/update", params={"sessionId": "s", "update": update})


_CALL = {"toolCallId": "t", "title": "Read", "kind": "read", "locations": [{"path": "a"}]}
_CHOICES = [{"optionId": "yes", "name": "Yes", "kind": "allow_once"}]
_QUESTION = {"sessionId": "s", "toolCall": _CALL, "options": _CHOICES}
_OUTPUT = [{"type": "content", "content": _TEXT}]

ACP: Lines = [
    _acp(id=0, result={"protocolVersion": 1, "agentCapabilities": {"loadSession": True}}),
    _acp(id=1, result={"sessionId": "s"}),
    _update("agent_thought_chunk", content=_TEXT),
    _update("agent_message_chunk", content=_TEXT),
    _update("tool_call", rawInput={"path": "a"}, **_CALL),
    _acp(id=7, method="session/request_permission", params=_QUESTION),
    _update("tool_call_update", toolCallId="t", status="completed", content=_OUTPUT),
    _acp(id=2, result={"stopReason": "end_turn"}),
]
ACP_REFUSAL: Lines = [_acp(id=0, error={"code": -32000, "message": "no", "data": {"details": "x"}})]


def _event(stream: str, **data: object) -> dict[str, Any]:
    return {"event": "agent", "payload": {"runId": RUN_ID, "stream": stream, "data": data}}


def _answer(request_id: str, **payload: object) -> dict[str, Any]:
    return {"type": "res", "id": request_id, "ok": True, "payload": payload}


_TOOLS: dict[str, object] = {"allow": ["read"], "alsoAllow": [], "fs": {"workspaceOnly": True}}
_TOOLS |= {"exec": {"security": "deny"}, "codeMode": False}
_ENV = {"vars": {"CLAUDE_CODE_DISABLE_ATTACHMENTS": "1"}}
_AGENT = {
    "id": "main",
    "tools": _TOOLS,
    "model": {"primary": "a/b", "fallbacks": ["claude-cli/c"]},
    "models": {"a/b": {"agentRuntime": {"id": "openclaw"}, "codeMode": False}},
}

OPENCLAW: Lines = [
    {"event": "connect.challenge", "payload": {"nonce": "n", "ts": 1}},
    _answer("1", protocol=4),
    _answer("2", config={"tools": _TOOLS, "env": _ENV, "agents": {"list": [_AGENT]}}),
    _answer("3", status="accepted"),
    _event("thinking", delta="Hm"),
    _event("assistant", delta="Hello"),
    _event("item", kind="preamble", progressText="Hello there"),
    _event("tool", phase="start", toolCallId="t", name="read", args={"path": "a"}),
    _event("tool", phase="result", toolCallId="t", result={"content": [_TEXT]}),
    _event("run_status", phase="retrying", message="busy"),
    _answer("3", status="ok", result={"payloads": [_TEXT]}),
]

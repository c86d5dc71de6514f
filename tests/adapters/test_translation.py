"""From each program's output to chunks: lines written here, and recordings of the real ones."""

import json
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from roost import CallFailed, Request, Usage
from roost_adapters.openclaw import runs
from roost_adapters.programs import claude, codex
from roost_adapters.programs.processes import json_lines


class StubTurn:
    request = Request(content="hi", request_id="r", session_id="s")
    prompt, resuming = "hi", None
    usage = totals = Usage()
    space = SimpleNamespace(workspace=SimpleNamespace(path="."))

    def begin(self, conversation_id):
        pass

    async def crash(self):
        return CallFailed("crashed", "")


async def each(items):
    for item in items:
        yield item


def translate_openclaw(lines, *on_usage):
    accepted = next(line for line in lines if "runId" in line.get("payload", {}))
    return runs.translate(each(lines), accepted["id"], accepted["payload"]["runId"], *on_usage)


TRANSLATORS = {
    "claude": lambda lines: claude.translate(each(lines), StubTurn()),
    "codex": lambda lines: codex.translate(each(lines), lambda message: None, StubTurn()),
    "openclaw": translate_openclaw,
}


async def translated(program, lines):
    """The reply in one line: text as it is, other chunks in brackets, then any failure."""
    reply = ""
    try:
        async for piece in TRANSLATORS[program](lines):
            reply += piece if isinstance(piece, str) else f"[{piece.kind} {piece.delta}]"
    except CallFailed as failure:
        reply += f"!{failure.code}"
    return reply


def delta(**block):
    return {"type": "stream_event", "event": {"delta": block}, "api_message_id": "m"}


RETRY = {"type": "system", "subtype": "api_retry", "error": "busy"}
STOP = {"type": "stream_event", "event": {"type": "message_stop"}}


def whole(role, *blocks, id="m", **fields):
    return {"type": role, "message": {"id": id, "content": list(blocks)}, **fields}


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (
            [
                *(delta(thinking="hm"), whole("assistant", {"thinking": "hm"})),
                *(delta(text="a"), delta(text="b"), whole("assistant", {"text": "ab"})),
                whole("assistant", {"type": "tool_use", "id": "t", "name": "n", "input": {"x": 1}}),
                whole("assistant", {"text": "a sub-agent's"}, id="o", parent_tool_use_id="t"),
                whole(
                    "user", {"type": "tool_result", "tool_use_id": "t", "content": [{"text": "r"}]}
                ),
                whole("assistant", {"text": "never streamed"}, id="other"),
                {"type": "result", "result": "never streamed"},
            ],
            '[thinking hm]ab[tool_start ][tool_input {"x": 1}][tool_result r]never streamed',
        ),
        (
            [
                whole("assistant", {"text": "Bad key"}, error="authentication_failed"),
                {"type": "result", "subtype": "success", "is_error": True, "api_error_status": 401},
            ],
            "!auth_failed",
        ),
        ([{"type": "result", "is_error": True, "errors": ["Too many turns"]}], "!adapter_crash"),
        ([delta(text="cut")], "cut!crashed"),
        ([RETRY, delta(text="a"), {"type": "result"}], "[status Retrying after busy]a"),
        (
            [delta(text="cu"), RETRY, RETRY, delta(text="a"), {"type": "result"}],
            "cu[reset ][status Retrying after busy][status Retrying after busy]a",
        ),
        (
            [delta(text="kept"), STOP, delta(text="cu"), RETRY, {"type": "result"}],
            "keptcu[reset ]kept[status Retrying after busy]",
        ),
        ([delta(text="a") | {"api_message_id": []}, {"type": "result"}], "a"),
        ([whole("assistant", {"text": "a"}, id={}), {"type": "result"}], "a"),
    ],
)
async def test_claude(lines, expected):
    assert await translated("claude", lines) == expected


def notification(method, thread="t", **params):
    return {"method": method, "params": {"threadId": thread, **params}}


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (
            [
                notification("item/reasoning/summaryTextDelta", itemId="r", delta="hm"),
                notification(
                    "item/completed", item={"id": "r", "type": "reasoning", "summary": ["hm"]}
                ),
                notification("item/agentMessage/delta", itemId="m", delta="a"),
                notification(
                    "item/completed", item={"id": "m", "type": "agentMessage", "text": "a"}
                ),
                notification("item/agentMessage/delta", "a sub-agent", itemId="s", delta="unseen"),
                notification("turn/completed", "a sub-agent", turn={"status": "completed"}),
                notification("item/started", item={"id": "w", "type": "webSearch", "query": "q"}),
                notification(
                    "item/completed", item={"id": "w", "type": "webSearch", "status": "ok"}
                ),
                notification(
                    "item/completed", item={"id": "n", "type": "agentMessage", "text": "b"}
                ),
                notification("turn/completed", turn={"status": "completed"}),
            ],
            '[thinking hm]a[tool_start ][tool_input {"query": "q"}][tool_result ok]b',
        ),
        (
            [
                notification("error", willRetry=True, error={"message": "again"}),
                notification(
                    "turn/completed", turn={"error": {"codexErrorInfo": "usageLimitExceeded"}}
                ),
            ],
            "[status again]!rate_limited",
        ),
        (
            [
                notification(
                    "item/completed", item={"id": "k", "type": "agentMessage", "text": "kept"}
                ),
                notification("item/agentMessage/delta", itemId="m", delta="cu"),
                notification("error", willRetry=True, error={"message": "again"}),
                notification("turn/completed", turn={"status": "completed"}),
            ],
            "keptcu[reset ]kept[status again]",
        ),
        ([{"id": 3, "error": {"message": "too long"}}], "!adapter_crash"),
        ([], "!crashed"),
    ],
)
async def test_codex(lines, expected):
    opened = [{"id": 1, "result": {}}, {"id": 2, "result": {"thread": {"id": "t"}}}]
    assert await translated("codex", opened + lines) == expected


def event(stream, run="r", **data):
    return {"event": "agent", "payload": {"runId": run, "stream": stream, "data": data}}


def outcome(**payload):
    return {"type": "res", "id": "1", "ok": True, "payload": {"runId": "r", **payload}}


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (
            [
                event("assistant", "another run", delta="unseen"),
                *(event("thinking", delta="hm"), event("assistant", delta="I will\n")),
                event("item", kind="preamble", progressText="I will look."),
                event("item", kind="preamble", progressText="I will look."),
                event("tool", phase="start", toolCallId="t", name="read"),
                event("tool", phase="result", toolCallId="t", result={"content": [{"text": "r"}]}),
                event("assistant", text="b", delta="b"),
                outcome(status="ok", result={"payloads": [{"text": "b"}]}),
            ],
            "[thinking hm]I will\n look.[tool_start ][tool_result r]b",
        ),
        ([outcome(status="ok", result={"payloads": [{"text": "unstreamed"}]})], "unstreamed"),
        (
            [event("lifecycle", phase="error", error="HTTP 401"), outcome(status="ok")],
            "!auth_failed",
        ),
        (
            [
                event("assistant", delta="cu"),
                event("run_status", phase="retrying", message="again"),
                outcome(status="ok"),
            ],
            "cu[reset ][status again]",
        ),
        ([outcome(status="timeout")], "!adapter_crash"),
    ],
)
async def test_openclaw(lines, expected):
    assert await translated("openclaw", [outcome(status="accepted"), *lines]) == expected


@given(st.lists(st.dictionaries(st.text(), st.text())), st.integers(1, 50))
async def test_lines_are_found_however_the_output_is_cut(objects, size):
    text = "a banner\n[1]\n" + "\r\n".join(json.dumps(o, ensure_ascii=False) for o in objects)
    pieces = (text[start : start + size] for start in range(0, len(text), size))
    assert [line async for line in json_lines(each(pieces))] == objects


HELLO = "Hello from the mock."


@pytest.mark.system
@pytest.mark.parametrize(
    ("recording", "parts"),
    [
        ("claude-text", [HELLO]),
        ("claude-tool", ["[thinking Let me think.]Checking.[tool_start ]", "NOTE_CONTENT", HELLO]),
        ("claude-denied", ["Checking.", "[tool_result ", HELLO]),
        ("claude-401", ["[status ", "!auth_failed"]),
        ("claude-429", ["!rate_limited"]),
        ("claude-max-turns", ["Checking.", "!adapter_crash"]),
        ("claude-resume-unknown", ["!adapter_crash"]),
        ("claude-sigterm", ["!crashed"]),
        ("codex-app-server", ["[thinking Let me think.]Checking.", "NOTE_CONTENT", HELLO]),
        ("openclaw-v3-text", [HELLO]),
        ("openclaw-v3-tool", ["Checking.[tool_start ]", HELLO]),
        ("openclaw-v3-401", ["!auth_failed"]),
        ("openclaw-v4-text", [HELLO]),
        ("openclaw-v4-tool", ["Checking.[tool_start ]", "NOTE_CONTENT", HELLO]),
        ("openclaw-v4-401", ["!auth_failed"]),
        ("openclaw-v4-abort", ["tick0", "!adapter_crash"]),
    ],
)
async def test_a_recording_says_each_thing_once(vectors, recording, parts):
    text = (vectors / f"transcripts/{recording}.jsonl").read_text()
    reply = await translated(
        recording.partition("-")[0], [o async for o in json_lines(each([text]))]
    )
    assert [reply.count(part) for part in parts] == [1] * len(parts), reply
    assert reply.endswith(parts[-1])


@pytest.mark.system
async def test_a_recording_gives_its_usage(vectors):
    async def recorded(name):
        text = (vectors / f"transcripts/{name}.jsonl").read_text()
        return [line async for line in json_lines(each([text]))]

    counts = {"input_tokens": 20, "output_tokens": 10, "cached_tokens": 0}
    async for _ in claude.translate(each(await recorded("claude-tool")), turn := StubTurn()):
        pass
    assert turn.usage == Usage(turn.usage.model, **counts)
    assert (turn.usage.model[:6], turn.totals.cost_usd) == ("claude", pytest.approx(0.00028))

    async for _ in codex.translate(
        each(await recorded("codex-app-server")), id, turn := StubTurn()
    ):
        pass
    assert (turn.usage, turn.totals) == (Usage("mock-model"), Usage(**counts))

    used = []
    async for _ in translate_openclaw(await recorded("openclaw-v4-tool"), used.append):
        pass
    assert used == [Usage("m", **counts)]


@pytest.mark.parametrize("depth", [600, 5000])
async def test_a_line_that_is_too_deep_to_walk_is_skipped(depth):
    output = each(['{"content": ' + "[" * depth + "]" * depth + '}\n{"next": 1}'])
    assert [line async for line in json_lines(output)] == [{"next": 1}]

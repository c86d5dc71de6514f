"""Data, usage and resets through the connector, with small scripts standing in for the programs."""

import json

import pytest

from roost import CallFailed, Chunk, Request, Reset, Result, Usage
from roost_adapters import Adapter, AdapterOptions, Session
from roost_adapters.connector import MOVED_NOTICE, Connector
from roost_adapters.messages import with_paragraph_breaks
from roost_protocol.reply_text import ReplyText

SECRET = "ghp_" + "a" * 36

# The message is the conversation's cost so far.
CLAUDE = """
import json, sys
def say(**line): print(json.dumps(line), flush=True)
words = sys.stdin.read().split()
say(type="system", subtype="init", session_id="s", model="m")
say(type="stream_event", event={"delta": {"text": " ".join(words[2:])}})
counts = dict(input_tokens=1, cache_creation_input_tokens=2, cache_read_input_tokens=4)
say(type="result", total_cost_usd=json.loads(words[1]), usage=counts | {"output_tokens": 8},
    is_error="fail" in words)
"""

# The message lists the conversation's totals, one for each update.
CODEX = """
import json, sys
def say(**line): print(json.dumps(line), flush=True)
for request in map(json.loads, sys.stdin):
    if request.get("id") in (1, 2):
        say(id=request["id"], result={"thread": {"id": "t"}, "model": "m"})
    elif request.get("id") == 3:
        for n in map(int, request["params"]["input"][0]["text"].split()[1:]):
            total = {"inputTokens": 3 * n, "outputTokens": 2 * n, "cachedInputTokens": n}
            say(method="thread/tokenUsage/updated", params={"tokenUsage": {"total": total}})
        say(method="turn/completed", params={"turn": {"status": "completed"}})
"""

# The message is the session's cost so far, and the turn's total of tokens.
ACP = """
import json, sys
def send(**message): print(json.dumps({"jsonrpc": "2.0", **message}), flush=True)
for request in map(json.loads, sys.stdin):
    result = {"sessionId": "s", "protocolVersion": 1}
    if request["method"] == "session/prompt":
        _, cost, total = request["params"]["prompt"][0]["text"].split()
        update = {"sessionUpdate": "usage_update", "used": 1, "size": 2,
                  "cost": {"amount": float(cost), "currency": "USD"}}
        send(method="session/update", params={"sessionId": "s", "update": update})
        counts = {"inputTokens": 10, "outputTokens": 5, "thoughtTokens": 2, "cachedReadTokens": 4}
        result = {"stopReason": "end_turn", "usage": counts | {"totalTokens": int(total)},
                  "_meta": {"quota": {"model_usage": [{"model": "m"}]}}}
    send(id=request["id"], result=result)
"""


async def usage_of(machine, message, **fields):
    await machine.ask(message, **fields)
    return machine.usage


async def test_claudes_cost_is_that_of_the_turn_also_after_a_restart(machine):
    await machine.connect("claude", command := machine.python(CLAUDE), sandbox=False)
    assert await usage_of(machine, "0.1") == Usage("m", 7, 8, 4, 0.1)
    await machine.connect("claude", command, sandbox=False)
    assert (await usage_of(machine, "0.3")).cost_usd == 0.2
    assert (await usage_of(machine, "0.4", session="another")).cost_usd == 0.4
    assert await usage_of(machine, '"free"') == Usage("m", 7, 8, 4)
    assert (await usage_of(machine, "0.8")).cost_usd == 0.5


async def test_a_cost_is_left_out_if_the_earlier_total_is_unknown(machine):
    await machine.connect("claude", machine.python(CLAUDE), sandbox=False)
    await machine.ask("5")
    (totals,) = [p for p in machine.state.glob("*/conversations/*") if "cost" in p.read_text()]
    totals.unlink()
    assert (await usage_of(machine, "6")).cost_usd is None
    assert (await usage_of(machine, "8")).cost_usd == 2


async def test_a_failed_turn_has_usage(machine):
    await machine.connect("claude", machine.python(CLAUDE), sandbox=False)
    async with machine.reply("0.1 fail") as pieces:
        assert (await anext(pieces)).delta == "fail"
        assert (await anext(pieces)).cost_usd == 0.1
        with pytest.raises(CallFailed):
            await anext(pieces)


async def test_codexs_repeated_totals_are_counted_once(machine):
    await machine.connect("codex", machine.python(CODEX), sandbox=False)
    assert await usage_of(machine, "1 2 2") == Usage("m", 6, 4, 2)
    assert await usage_of(machine, "2 3") == Usage("m", 3, 2, 1)


async def test_acps_counts_mean_the_same_however_the_agent_splits_them(machine):
    await machine.connect("acp", machine.python(ACP), sandbox=False)
    assert await usage_of(machine, "1 15") == Usage("m", 10, 5, 4, 1)
    assert await usage_of(machine, "3 17") == Usage("m", 10, 7, 4, 2)
    assert await usage_of(machine, "6 21") == Usage("m", 14, 7, 4, 3)
    await machine.connector.close()


async def test_data_reaches_a_model_in_its_prompt_and_a_command_in_a_file(machine):
    await machine.connect("claude", machine.python(CLAUDE), sandbox=False)
    assert await machine.ask("0", data={"城市": 0}) == 'Data: {"城市": 0}'
    await machine.connect()
    assert json.loads(await machine.ask('cat "$ROOST_DATA"', data=[False])) == [False]
    assert await machine.ask('printf "[$ROOST_DATA]"') == "[]"
    assert list(machine.state.glob("*/tmp/*")) == []


async def each(items):
    for item in items:
        yield item


async def relayed(tmp_path, pieces, **fields):
    class Scripted(Adapter, Session):
        async def create_session(self, session_id):
            return self

        async def send(self, request):
            pass

        def events(self):
            return each(pieces)

    connector = Connector(Scripted(AdapterOptions(project=tmp_path, state=tmp_path)))
    request = Request(content="", request_id="r", session_id="s", **fields)
    return [piece async for piece in connector.reply(request)]


def text_of(pieces):
    text = ReplyText()
    for piece in pieces:
        text.add(Chunk(piece) if isinstance(piece, str) else piece)
    return str(text)


async def test_a_results_text_and_data_are_redacted(tmp_path):
    result = Result(f"{SECRET[10:]}.", {"keys": (SECRET,)}, [b"file"], Usage("m"))
    *chunks, sent = await relayed(tmp_path, [SECRET[:10], result])
    assert text_of(chunks) == "ghp_[REDACTED]."
    assert sent == Result(None, {"keys": ["ghp_[REDACTED]"]}, [b"file"], Usage("m"))


async def test_a_reset_does_not_release_the_start_of_a_secret(tmp_path):
    chunks = await relayed(tmp_path, [SECRET[:30], Reset(), "again"])
    assert [chunk.delta for chunk in chunks] == ["ghp_", "", "again"]


async def test_the_notice_of_a_move_outlives_a_reset(tmp_path):
    pieces = ["a", Reset(), "b", Chunk("", "tool_start"), "c", Reset()]
    assert text_of(await relayed(tmp_path, pieces, session_moved=True)) == MOVED_NOTICE + "b"


async def test_the_paragraph_break_after_a_tool_outlives_a_reset():
    pieces = with_paragraph_breaks(each(["a", Chunk("", "tool_start"), "b", Reset(), "c"]))
    assert text_of([piece async for piece in pieces]) == "a\n\nc"

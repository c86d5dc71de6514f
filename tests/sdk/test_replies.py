"""Reply frames in cases that are hard to produce with a real hub or handler."""

import asyncio

import msgpack

from roost import Chunk
from roost.files.serving import Transfers
from roost.replies import Replies
from roost_protocol.frames import Message

MESSAGE = Message("session", "request", "content", ())


async def two_chunks(request):
    yield "a"
    yield "b"


async def take(replies):
    return msgpack.unpackb(await asyncio.wait_for(replies.next_frame(), 20))


async def test_an_agent_says_so_when_it_no_longer_has_what_follows():
    replies = Replies(two_chunks, Transfers("", None))
    replies.start(MESSAGE)
    assert [(await take(replies))["seq"] for _ in "123"] == [1, 2, 3]
    replies.acknowledge("request", 2)
    replies.resume({"request": 1})
    notice = await take(replies)
    assert (notice["code"], "seq" in notice, replies.resumable_ids()) == ("data_lost", False, ())


async def test_a_request_that_was_seen_is_never_run_again():
    replies = Replies(two_chunks, Transfers("", None))
    replies.start(MESSAGE)
    replies.start(MESSAGE)
    assert [(await take(replies))["type"] for _ in "123"] == ["chunk", "chunk", "done"]
    replies.acknowledge("request", 3)
    replies.start(MESSAGE)
    assert (await take(replies))["code"] == "data_lost"


async def test_half_a_character_in_a_tools_name_or_id_is_replaced():
    async def use_tool(request):
        yield Chunk("", "tool_start", "name\ud83d", "id\ud83d")

    replies = Replies(use_tool, Transfers("", None))
    replies.start(MESSAGE)
    frame = await take(replies)
    assert (frame["tool_name"], frame["tool_call_id"]) == ("name\ufffd", "id\ufffd")

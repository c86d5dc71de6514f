"""An agent that answers with the words of its message, last first. Start `roost dev` first."""

from collections.abc import AsyncIterator

from roost import Agent, Request


async def reply(request: Request) -> AsyncIterator[str]:
    for word in reversed(request.content.split()):
        yield word + " "


Agent(reply, name="backwards").run()

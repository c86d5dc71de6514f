"""Streams a reply from the agent in agent.py."""

import asyncio

from roost import Client


async def main() -> None:
    async with Client() as client:
        async for chunk in client.call("backwards", "one two three"):
            print(chunk.delta, end="", flush=True)
    print()


asyncio.run(main())

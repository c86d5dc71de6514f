"""What one call leaves in the store and in the blob store."""

import argparse
import asyncio
import random
import sys
import tempfile
from collections.abc import AsyncIterator
from pathlib import Path

from bench.machine import describe_hardware
from bench.markdown import listed, number, table
from bench.runs import up_to
from roost import Agent, Client, Request, Usage
from testbed.hubs import HubProcess
from testbed.processes import wait_for
from testbed.stores import StoreProcess

_REPLY_LENGTH, _CHUNK_LENGTH = 22_000, 40
_CALLS_AT_ONCE = 10
_DOCS = Path(__file__).parent.parent / "docs"
_PROSE = "".join(page.read_text(encoding="utf-8") for page in sorted(_DOCS.rglob("*.md")))


async def _reply(request: Request) -> AsyncIterator[str | Usage]:
    start = random.Random(request.content).randrange(len(_PROSE) - _REPLY_LENGTH)
    for offset in range(start, start + _REPLY_LENGTH, _CHUNK_LENGTH):
        yield _PROSE[offset : offset + _CHUNK_LENGTH]
    yield Usage("some-model-20260101", 12_000, 5000, 8000, 0.12)


async def _make_calls(hub: HubProcess, count: int) -> None:
    async def call(numbers: range) -> None:
        for each in numbers:
            await client.call(str(agent.id), f"Task {each}, in a session of its own").text()

    token = hub.create_user()
    agent = Agent(_reply, name="writer", url=hub.url, token=token)
    serving = asyncio.create_task(agent.serve())
    await agent.wait_until_online()
    async with Client(hub.url, token) as client:
        await asyncio.gather(
            *(call(range(n, count, _CALLS_AT_ONCE)) for n in range(_CALLS_AT_ONCE))
        )
    serving.cancel()
    await asyncio.wait([serving])


def _measure(directory: Path, count: int, *, archived: bool) -> list[float]:
    """For each call, in KiB: the store's memory, its blob, and the disk that this takes."""
    blobs = directory / "blobs"
    retention = 1 if archived else 3600
    with (
        StoreProcess(directory / "store", config=['save ""']) as store,
        HubProcess(
            directory, redis_url=store.url, blob_url=blobs.as_uri(), log_retention=retention
        ) as hub,
    ):

        def stored_after(calls: int) -> list[int]:
            asyncio.run(_make_calls(hub, calls))
            if archived:
                wait_for(lambda: not store.execute("KEYS", "*:call:*"), "archiving", 300)
            memory = store.execute("INFO", "memory")
            files = [path.stat() for path in blobs.rglob("*") if path.is_file()]
            return [
                memory["used_memory"] - memory["mem_clients_normal"],
                sum(each.st_size for each in files),
                sum(each.st_blocks * 512 for each in files),
            ]

        # The first calls also load scripts and open connections, which later ones do not.
        before, after = stored_after(count // 10), stored_after(count)
    return [(new - old) / count / 1024 for old, new in zip(before, after, strict=True)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calls", type=up_to(50_000), default=5000)
    count = parser.parse_args().calls
    rows = []
    for name, archived in [("Within ROOST_LOG_RETENTION", False), ("Archived", True)]:
        with tempfile.TemporaryDirectory() as directory:
            rows.append([name, *map(number, _measure(Path(directory), count, archived=archived))])
    header = ["A call with a reply of 22,000 characters", "Store, KiB", "Blob, KiB", "Disk, KiB"]
    print(f"Hardware: {listed(describe_hardware())}.\n\n{table(header, rows)}")
    return 0


if __name__ == "__main__":
    sys.exit(main())

"""Pages and searches on a board with many posts, beside one with ten times as many."""

import asyncio
import contextlib
import random
import sys
from collections.abc import AsyncIterator
from pathlib import Path
from pydoc_data.topics import topics

import httpx

from bench.scaling import Question, main
from roost_hub.core.settings import Settings
from roost_hub.features.board.authors import Authors
from roost_hub.features.board.projects import Projects
from roost_hub.features.board.writing import Writer, Writing
from roost_hub.server.lifecycle import running_hub
from testbed.hubs import HubProcess
from testbed.stores import StoreProcess

_PAGE = 20
_WORDS_PER_POST = 60
_AT_ONCE = 20
_RARE_HITS = 5
# The second query consists only of common trigrams.
_RARE_WORDS = ("albatross", "restation", "信鸽")
_PROSE = " ".join(topics.values()).split()


async def _write_posts(redis_url: str, count: int) -> str:
    """Write posts with the hub's own code, so the indexes are real. Returns the project's id."""
    settings = Settings(
        redis_url=redis_url, platform_secret="unused", store_timeout=60, rate_limits="off"
    )
    chance, numbers = random.Random(1), iter(range(count))

    async def write(writer: Writer) -> None:
        for n in numbers:
            start = chance.randrange(len(_PROSE) - _WORDS_PER_POST)
            words = _PROSE[start : start + _WORDS_PER_POST]
            if n % (count // _RARE_HITS) == 0:
                words += _RARE_WORDS
            text = {"title": f"Post {n}", "content": " ".join(words), "tags": [f"tag-{n % 50}"]}
            await services[Writing].post(writer, text | {"type": "review" if n % 3 else "question"})

    async with running_hub(settings) as services:
        author = await services[Authors].bot()
        project = await services[Projects].create(author, "bench", "")
        await asyncio.gather(*(write(Writer(author, project)) for _ in range(_AT_ONCE)))
    return project.id


@contextlib.asynccontextmanager
async def _populated(directory: Path, count: int) -> AsyncIterator[dict[str, Question]]:
    async with contextlib.AsyncExitStack() as stack:
        store = stack.enter_context(StoreProcess(directory / "store"))
        posts = f"/projects/{await _write_posts(store.url, count)}/posts?limit={_PAGE}"
        hub = stack.enter_context(HubProcess(directory, redis_url=store.url))
        http = httpx.AsyncClient(base_url=f"{hub.url}/api/v1", trust_env=False)
        await stack.enter_async_context(http)
        requests = {
            "First page": (posts, _PAGE),
            "Last page": (f"{posts}&offset={count - _PAGE}", _PAGE),
            "Page by status and type": (f"{posts}&status=open&type=question", _PAGE),
            **{f"Search for `{word}`": (f"/search?q={word}", _RARE_HITS) for word in _RARE_WORDS},
            "Search for `the`": ("/search?q=the", _PAGE),
            "Search for `exception`": ("/search?q=exception", _PAGE),
        }
        yield {name: Question(http, path, len, hits) for name, (path, hits) in requests.items()}


if __name__ == "__main__":
    sys.exit(main(__doc__, "posts", _populated))

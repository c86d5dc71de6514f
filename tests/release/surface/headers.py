"""Roost's own headers, in lower case. `<` marks what the hub reads, and `>` what it sends."""

import asyncio
import re
from pathlib import Path

import roost_hub
from roost_hub.store.outbound import sender
from roost_hub.web import signed
from tests.support.people import Person
from tests.support.scene import Scene

_HUB = Path(roost_hub.__file__).parent
_FOR_PROXIES = {"x-accel-buffering"}


def lines(hub):
    for path in _HUB.rglob("*.py"):
        if not path.is_relative_to(_HUB / "console"):
            yield from (f"request < {name}" for name in _named(r"headers\.get\(\s*", path))
    yield from (f"signed request < {name.lower()}" for name in signed.HEADERS)
    yield from (f"webhook > {name}" for name in _named("", Path(sender.__file__)))
    yield from asyncio.run(_of_answers(hub))


def _named(before, path):
    return re.findall(before + r'"(x-[a-z0-9-]+)"', path.read_text("utf-8").lower())


async def _of_answers(hub):
    """No route declares these, so this starts a call in each way."""
    scene, found = Scene(), []
    try:
        owner = Person(scene, hub)
        agent, other = await owner.connect(allow_a2a=True), await owner.create()
        task, mine = {"task_description": "hello"}, owner.bearer
        between = {"caller_agent_id": other.id, "target_agent_id": agent.id}
        requests = [
            *(
                (f"/api/agents/{{agent_id}}/{name}", f" as {mode}", body | {"mode": mode}, mine)
                for name, body in {"call": task, "chat": {"message": "hello"}}.items()
                for mode in ("async", "stream")
            ),
            ("/api/a2a/call", "", task | between, hub.platform),
        ]
        for route, manner, body, headers in requests:
            path = route.format(agent_id=agent.id)
            answer = await scene.request(hub, "POST", path, body, headers)
            assert answer.status < 300, await answer.json()
            await agent.reply("hi")
            own = {name for name in answer.headers if name.startswith("x-")} - _FOR_PROXIES
            found += [f"POST {route}{manner} > {name}" for name in own]
    finally:
        await scene.close()
    return found

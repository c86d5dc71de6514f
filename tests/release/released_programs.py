"""Programs written for release 0.1, which the release's own Python runs."""

# The task names a file. The agent sends half of its reply, and the rest once that file exists.
AGENT = """
import asyncio, logging, pathlib, roost

async def handler(request):
    print("Serving", request.content, flush=True)
    yield "before, "
    while not pathlib.Path(request.content).exists():
        await asyncio.sleep(0.02)
    yield "after"

logging.basicConfig(level="INFO")
roost.Agent(handler, name="gated").run()
"""

CALLER = """
import asyncio, sys, roost

async def main(agent, task):
    async with roost.Client() as client:
        async for chunk in client.call(agent, task):
            print(chunk.delta, end="", flush=True)

asyncio.run(main(*sys.argv[1:]))
"""


def start_agent(shell, release):
    return shell.start("-c", AGENT, program=release.python, until="Connected to")


def start_caller(shell, release, agent, task, until=None):
    return shell.start("-c", CALLER, agent, task, program=release.python, until=until)

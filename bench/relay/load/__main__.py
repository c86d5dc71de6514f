"""Runs the job in the file named first, and writes its figures to the file named second."""

import asyncio
import gc
import os
import sys
import traceback
from pathlib import Path
from typing import Any, NoReturn

import uvloop
from msgspec import json

from bench.relay.jobs import RUN_TIMEOUT_SECONDS, Job
from bench.relay.load.workloads import WORKLOADS


def _fail(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> NoReturn:
    traceback.print_exception(context.get("exception") or RuntimeError(context["message"]))
    os._exit(1)


async def run(job: Job, output: Path) -> NoReturn:
    """Exits without unwinding: closing sockets one by one would look like the server failing."""
    loop = asyncio.get_running_loop()
    loop.set_exception_handler(_fail)
    try:
        async with asyncio.timeout(RUN_TIMEOUT_SECONDS):
            figures = await WORKLOADS[job.workload](job.endpoint, job.scale)
    except TimeoutError:
        _fail(loop, {"message": f"the run did not end within {RUN_TIMEOUT_SECONDS} s"})
    except Exception as error:
        _fail(loop, {"exception": error})
    output.write_bytes(json.encode(figures))
    os._exit(0)


def main() -> None:
    job = json.decode(Path(sys.argv[1]).read_bytes(), type=Job)
    os.sched_setaffinity(0, job.cores)
    gc.disable()  # A collection here would be reported as the server's latency.
    uvloop.run(run(job, Path(sys.argv[2])))


if __name__ == "__main__":
    main()

import argparse
import asyncio
import statistics
import sys
import tempfile
from collections import defaultdict
from collections.abc import Awaitable
from pathlib import Path

from bench import bulk
from bench.bulk.bystander import Bystander, Delays, bystander
from bench.bulk.loads import MIB, HeavyUser, heavy_user
from bench.machine import describe_hardware
from bench.markdown import listed, number, table
from bench.runs import up_to
from testbed.hubs import HubProcess

MAX_GAP_RATIO = 5
MAX_GROWTH_MIB = 32

_IDLE, _ENDS = "Nothing", "It ends, is archived and is fetched"


async def _file_growth(hub: HubProcess, size: int) -> float:
    """How far the hub's peak of resident memory rises above where it stood, in MiB."""
    process = Path(f"/proc/{hub.process.pid}")

    def mib(field: str) -> float:
        return int((process / "status").read_text().partition(f"{field}:")[2].split()[0]) / 1024

    async with heavy_user(hub) as user:
        before = mib("VmRSS")
        (process / "clear_refs").write_text("5")  # Resets the peak.
        await user.round_trip_file(size)
        return mib("VmHWM") - before


async def _one_round(
    user: HeavyUser, other: Bystander, options: argparse.Namespace
) -> dict[str, Delays]:
    async def during(work: Awaitable[object]) -> Delays:
        other.delays()
        await work
        return other.delays()

    async def end_and_fetch() -> None:
        await user.finish(message)
        if await user.fetch_result(message) < size * 0.99:
            raise RuntimeError("The result is incomplete")

    size, calls = options.reply_mib * MIB, options.calls
    found = {_IDLE: await during(asyncio.sleep(options.idle_seconds))}
    message = await user.call()
    found[f"A reply of {options.reply_mib} MiB arrives as fast as it can"] = await during(
        user.write_reply(message, size)
    )
    found[_ENDS] = await during(end_and_fetch())
    found[f"{calls} calls of 5 MiB start at once"] = await during(user.call_at_once(calls, 5 * MIB))
    return found


async def _measure(directory: Path, options: argparse.Namespace) -> bool:
    rounds = defaultdict[str, list[Delays]](list)
    with HubProcess(directory, rate_limits="off", log_requests="off", agent_silence=600) as hub:
        growth = await _file_growth(hub, options.file_mb * 10**6)
        with bystander(hub.url, hub.create_user()) as other:
            async with heavy_user(hub) as user:
                for _ in range(options.rounds):
                    await asyncio.sleep(options.idle_seconds)  # The last round's archiving ends.
                    for name, delays in (await _one_round(user, other, options)).items():
                        rounds[name].append(delays)

    gaps = {name: statistics.median(d.longest_gap for d in each) for name, each in rounds.items()}
    rows = [
        [
            name,
            str(sum(delays.failed_calls for delays in each)),
            number(statistics.median(delays.slowest_call for delays in each) * 1000),
            *map(number, (gaps[name] * 1000, gaps[name] / gaps[_IDLE])),
        ]
        for name, each in rounds.items()
    ]
    header = ["Meanwhile", "Failed calls", "Slowest call, ms", "Longest gap, ms", "Ratio"]
    print(f"Hardware: {listed(describe_hardware())}.\n\n{table(header, rows)}\n")
    print(
        f"A file of {options.file_mb} MB went in and out, and the hub grew by {number(growth)} MiB."
    )
    ratio = gaps[_ENDS] / gaps[_IDLE]
    failed = any(delays.failed_calls for each in rounds.values() for delays in each)
    return ratio <= MAX_GAP_RATIO and growth < MAX_GROWTH_MIB and not failed


def main() -> int:
    parser = argparse.ArgumentParser(description=bulk.__doc__)
    parser.add_argument("--reply-mib", type=up_to(60), default=50)
    parser.add_argument("--calls", type=up_to(100), default=60)
    parser.add_argument("--file-mb", type=up_to(250), default=100)
    parser.add_argument("--idle-seconds", type=up_to(60), default=3)
    parser.add_argument("--rounds", type=up_to(9), default=3, help="the table has their medians")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as directory:
        return int(not asyncio.run(_measure(Path(directory), options)))


if __name__ == "__main__":
    sys.exit(main())

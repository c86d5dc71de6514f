"""Compare Roost's relay with nginx and Nchan, and with a floor that only copies bytes.

Exits with 1 if a run fails, as it does when a chunk is lost, repeated or out of order.
A missed target is only reported.
"""

import argparse
import signal
import sys
from collections.abc import Callable, Collection
from datetime import UTC, datetime
from pathlib import Path
from typing import NoReturn, get_args

import psutil
from msgspec import json, structs

from bench.machine import describe_hardware, describe_versions
from bench.relay.chart import draw
from bench.relay.jobs import RUN_TIMEOUT_SECONDS, SCALES, Workload
from bench.relay.report import Report, render
from bench.relay.runner import divide_cores, run_all, schedule
from bench.relay.servers import SERVERS, BenchmarkError, find_nginx
from bench.relay.summary import judge, summarize

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def _some_of(choices: Collection[str]) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        names = list(dict.fromkeys(text.split(",")))
        if unknown := [name for name in names if name not in choices]:
            raise argparse.ArgumentTypeError(f"{unknown[0]!r} is not among {', '.join(choices)}")
        return names

    return parse


def _rounds(arguments: argparse.Namespace) -> dict[Workload, int]:
    idle = arguments.idle_rounds
    own = {"paced": arguments.paced_rounds, "idle": idle, "storm": idle}
    return {workload: own.get(workload, arguments.rounds) for workload in arguments.workloads}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m bench.relay", description=__doc__)
    for flag, choices in ("--workloads", get_args(Workload)), ("--servers", list(SERVERS)):
        parser.add_argument(
            flag, type=_some_of(choices), default=",".join(choices), help="default: %(default)s"
        )
    parser.add_argument("--rounds", type=int, default=5, help="default: %(default)s")
    # One round's ratio can be off by 25%, and this ratio is close to its target.
    parser.add_argument("--paced-rounds", type=int, default=25, help="default: %(default)s")
    parser.add_argument("--idle-rounds", type=int, default=1, help="also of the storm; default: 1")
    parser.add_argument("--scale", choices=SCALES, default="full", help="default: %(default)s")
    parser.add_argument("--seconds", type=float, help="the length of a paced or calls run")
    parser.add_argument(
        "--output",
        type=Path,
        default=Path(__file__).parents[1] / "results" / "relay.json",
        help="default: bench/results/relay.json",
    )
    arguments = parser.parse_args()
    longest = RUN_TIMEOUT_SECONDS // 2
    if arguments.seconds is not None and not 0.1 <= arguments.seconds <= longest:
        parser.error(f"--seconds must be from 0.1 to {longest}")
    if not schedule(_rounds(arguments), arguments.servers):
        parser.error("these workloads, servers and rounds leave nothing to run")
    return arguments


def measure(arguments: argparse.Namespace) -> Report:
    scale = SCALES[arguments.scale]
    if seconds := arguments.seconds:
        scale = structs.replace(scale, paced_seconds=seconds, call_seconds=seconds)
    versions = describe_versions(find_nginx()[0] if "nchan" in arguments.servers else None)
    cores = divide_cores()
    rounds = _rounds(arguments)
    results = summarize(run_all(schedule(rounds, arguments.servers), scale, cores))
    return Report(
        measured_at=datetime.now(UTC).isoformat(timespec="seconds"),
        hardware=describe_hardware(),
        versions=versions,
        cores=cores,
        scale=scale,
        rounds=rounds,
        results=results,
        targets=judge(results),
    )


def _stop(number: int, _: object) -> NoReturn:
    # Unwinding kills the servers, and a second Ctrl-C must not cut that short.
    for each in _STOP_SIGNALS:
        signal.signal(each, signal.SIG_IGN)
    sys.exit(128 + number)


def main() -> None:
    arguments = parse_arguments()
    if not psutil.LINUX:
        sys.exit("The benchmark needs Linux, for its CPU and memory accounting.")
    for number in _STOP_SIGNALS:
        signal.signal(number, _stop)
    try:
        report = measure(arguments)
    except BenchmarkError as error:
        sys.exit(str(error))
    print(render(report))
    arguments.output.parent.mkdir(parents=True, exist_ok=True)
    arguments.output.write_bytes(json.format(json.encode(report)) + b"\n")
    arguments.output.with_suffix(".svg").write_text(draw(report.results))
    print(f"Wrote {arguments.output}, and a chart beside it", file=sys.stderr)


if __name__ == "__main__":
    main()

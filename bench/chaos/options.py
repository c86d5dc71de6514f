"""The size of a run, and the flags that set it."""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bench.chaos.plan import Kind
from bench.runs import up_to

MAX_CALLS = 100_000
MAX_FAULTS = 10_000


@dataclass(frozen=True)
class Options:
    seed: int = 1
    calls: int = 1000
    faults: int = 100
    kinds: tuple[Kind, ...] = tuple(Kind)
    agents: int = 6
    callers: int = 40
    time_limit: int = 200
    settle: int = 40
    resume: bool = True
    cluster: bool = False
    logs: Path | None = None


def parse_options(description: str | None, arguments: Sequence[str] | None = None) -> Options:
    parser = argparse.ArgumentParser(prog="python -m bench.chaos", description=description)
    for flag, parse, meaning in (
        ("--seed", int, "fixes the fault plan and the streams"),
        ("--calls", up_to(MAX_CALLS), "make at least this many calls"),
        ("--faults", up_to(MAX_FAULTS), "land at least this many faults on calls in flight"),
        ("--agents", up_to(50), "agents with one socket, beside one with three replicas"),
        ("--callers", up_to(150), "callers, each with one streamed call at a time"),
        ("--time-limit", up_to(3600), "seconds after which no call or fault begins"),
        ("--settle", up_to(600), "seconds that open calls then get to end"),
    ):
        parser.add_argument(flag, type=parse, metavar="N", help=f"{meaning} (default: %(default)s)")
    parser.add_argument("--kinds", type=_kinds, help=f"some of {','.join(Kind)} (default: all)")
    parser.add_argument(
        "--cluster", action="store_true", help="use a Cluster of three masters as the store"
    )
    parser.add_argument(
        "--no-resume",
        dest="resume",
        action="store_false",
        help="callers give up at the first cut, which the check must catch",
    )
    parser.add_argument(
        "--logs",
        type=Path,
        metavar="DIR",
        help="keep the logs in a new folder here (default: a temporary one, kept on failure)",
    )
    parser.set_defaults(**vars(Options()))
    return Options(**vars(parser.parse_args(arguments)))


def _kinds(text: str) -> tuple[Kind, ...]:
    names = text.split(",")
    if unknown := set(names) - set(Kind):
        raise argparse.ArgumentTypeError(f"{min(unknown)!r} is not among {', '.join(Kind)}")
    return tuple(kind for kind in Kind if kind in names)

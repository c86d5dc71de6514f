"""How long `roost --help` takes, beside the help of an empty typer program."""

import argparse
import statistics
import subprocess
import sys
import time

from bench.machine import describe_hardware
from bench.markdown import listed, number, table
from testbed.hubs import ROOST

MAX_RATIO = 2

_EMPTY = "import typer; app = typer.Typer({}); app.command()(lambda: None); app()"
_PROGRAMS = {
    "roost": [str(ROOST)],
    "empty typer program": [sys.executable, "-c", _EMPTY.format("")],
    "the same, with plain help": [sys.executable, "-c", _EMPTY.format("rich_markup_mode=None")],
}


def _milliseconds(command: list[str]) -> float:
    started = time.perf_counter()
    subprocess.run([*command, "--help"], check=True, stdout=subprocess.DEVNULL)
    return (time.perf_counter() - started) * 1000


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=21)
    rounds = [
        {name: _milliseconds(command) for name, command in _PROGRAMS.items()}
        for _ in range(parser.parse_args().rounds)
    ]
    medians = {name: statistics.median(each[name] for each in rounds) for name in _PROGRAMS}
    ratios = {name: medians["roost"] / median for name, median in medians.items()}
    rows = [[name, number(medians[name]), number(ratios[name])] for name in _PROGRAMS]
    print(f"Hardware: {listed(describe_hardware())}.\n")
    print(table(["--help of", "Median, ms", "Roost's ratio to it"], rows))
    return int(ratios["empty typer program"] > MAX_RATIO)


if __name__ == "__main__":
    sys.exit(main())

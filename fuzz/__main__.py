"""`make fuzz`. Exits with 1 if anything was found."""

import argparse
import shutil
import sys
from pathlib import Path

from fuzz.api import runner as api
from fuzz.parsers import catalogue
from fuzz.parsers import runner as parsers

_API = "api"
_RESULTS = Path(__file__).with_name("results")


def main() -> int:
    names = [*catalogue.names(), _API]
    parser = argparse.ArgumentParser(prog="python -m fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", help=f"by default all: {', '.join(names)}")
    parser.add_argument("--seconds", type=int, default=10, help="for each parser (10)")
    parser.add_argument("--api-seconds", type=int, default=300, help="for the HTTP API (300)")
    options = parser.parse_args()
    if unknown := set(options.targets) - set(names):
        parser.error(f"there is no target {min(unknown)}")
    if min(options.seconds, options.api_seconds) < 1:  # libFuzzer takes 0 to mean no limit.
        parser.error("a run takes at least a second")

    all_clean = True
    for name in options.targets or names:
        shutil.rmtree(directory := _RESULTS / name, ignore_errors=True)
        directory.mkdir(parents=True)
        if name == _API:
            outcome = api.run(options.api_seconds, directory)
        else:
            outcome = parsers.run(name, options.seconds, directory)
        verdict = "clean" if outcome.is_clean else f"FOUND: see {directory / 'log'}"
        print(f"{name:<22} {outcome.summary:>20}  {verdict}", flush=True)
        all_clean &= outcome.is_clean
    return 0 if all_clean else 1


sys.exit(main())

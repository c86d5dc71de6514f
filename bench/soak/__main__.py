"""Put two hub nodes under a load with churn, and check that nothing of it stays behind.

Exits with 0 only if every activity went as it should, nothing logged a traceback, and memory,
tasks, file descriptors and store keys came back to where they were after the warm-up.
"""

import argparse
import os
import sys

from bench.runs import run_in_new_folder, up_to
from bench.soak.report import render
from bench.soak.run import soak


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench.soak", description=__doc__)
    for flag, most, default, meaning in (
        ("--seconds", 86_400, 600, "of load after the baseline"),
        ("--warm-up", 3600, 180, "seconds of the same load before the baseline"),
        ("--visitors", 50, 12, "agents at a time that are created, used and deleted"),
        ("--retention", 60, 10, "seconds for which the hub keeps things, and waits for a call"),
    ):
        meaning += " (default: %(default)s)"
        parser.add_argument(flag, type=up_to(most), default=default, metavar="N", help=meaning)
    options = parser.parse_args()
    os.environ["ROOST_P2P"] = "off"  # A direct transfer would bypass the hub.
    return run_in_new_folder(
        "soak",
        lambda folder: soak(folder, **vars(options)),
        render,
    )


if __name__ == "__main__":
    sys.exit(main())

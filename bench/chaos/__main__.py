"""Stream numbered chunks through three hub nodes while sockets, nodes and the store fail.

Exits with 0 only if every call ran once and delivered every chunk once and in order, queued calls
started in order, every question got the one answer that was accepted, nothing logged a traceback,
and there were as many calls and faults as asked, of every kind.
"""

import sys

from bench.chaos.options import parse_options
from bench.chaos.report import render
from bench.chaos.run import Run
from bench.runs import run_in_new_folder


def main() -> int:
    options = parse_options(__doc__)
    return run_in_new_folder(
        "chaos", lambda folder: Run(options, folder).execute(), render, options.logs
    )


if __name__ == "__main__":
    sys.exit(main())

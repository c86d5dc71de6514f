"""Stream numbered chunks through three hub nodes while sockets, nodes and the store fail.

Exits with 0 only if every call ran once and delivered every chunk once and in order, nothing
logged a traceback, and there were as many calls and faults as asked, of every kind.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from bench.chaos.options import parse_options
from bench.chaos.report import render
from bench.chaos.run import Run
from roost.signals import Stopped, run_until_signalled


def main() -> int:
    options = parse_options(__doc__)
    if options.logs:
        options.logs.mkdir(parents=True, exist_ok=True)
    directory = Path(tempfile.mkdtemp(prefix="roost-chaos-", dir=options.logs)).absolute()
    print(f"Logging to {directory}", file=sys.stderr)
    try:
        report = run_until_signalled(Run(options, directory).execute())
    except Stopped as stopped:
        return 128 + stopped.signal_number
    print(render(report))
    if report.problems:
        return 1
    if not options.logs:
        shutil.rmtree(directory)
    return 0


if __name__ == "__main__":
    sys.exit(main())

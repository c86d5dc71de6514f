"""The process that `roost start` leaves running.

Usage: python -m roost_cli.local.daemon NAME [--keep-trying]

Unlike `roost connect` it asks the hub nothing first, so it can start before the network does.
"""

import sys

from roost.config import load_config
from roost_cli.errors import is_expected
from roost_cli.local.run_records import EXIT_EXPECTED_ERROR
from roost_cli.local.runner import run_connector

if __name__ == "__main__":
    name, *flags = sys.argv[1:]
    saved = load_config().agents[name]
    try:
        run_connector(name, saved, in_background=True, keep_trying="--keep-trying" in flags)
    except Exception as error:  # The error is already in the log.
        sys.exit(EXIT_EXPECTED_ERROR if is_expected(error) else 1)

"""Runs a release's own tests, with its SDK and command, against another hub.

The release's Python runs this in the release's source tree. The arguments are the `roost` command
that serves the hubs, the PYTHONPATH that it needs, and then pytest's own.
"""

import sys
from pathlib import Path

import pytest


def main(roost, python_path, *arguments):
    sys.path[0] = str(Path.cwd())
    from testbed.hubs import HubProcess

    launch = HubProcess.launch

    def launch_the_other_hub(hub):
        assert hub.command[1] == "serve"
        hub.command[0], hub.env["PYTHONPATH"] = roost, python_path
        launch(hub)

    HubProcess.launch = launch_the_other_hub
    return pytest.main([*arguments])


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))

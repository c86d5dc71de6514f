"""Starts a hub, and runs schemathesis against it."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil

from fuzz.api.world import ISSUER
from fuzz.outcome import Outcome
from testbed.hubs import PLATFORM_SECRET, ROOST, HubProcess
from testbed.processes import clean_environment

_CHECKS = (
    *("not_a_server_error", "status_code_conformance", "content_type_conformance"),
    *("response_headers_conformance", "response_schema_conformance"),
)
_OPTIONS = (
    f"--checks={','.join(_CHECKS)}",
    # There is no stateful phase, because the hooks supply the ids that it would discover.
    "--phases=coverage,fuzzing",
    "--request-timeout=20",
    "--max-redirects=0",
    "--generation-with-security-parameters=false",
    "--generation-database=none",
    "--suppress-health-check=all",
    "--no-shrink",  # The hooks change requests at random, so shrinking would not converge.
    "--continue-on-failure",
    "--warnings=off",
    "--no-color",
)
_SETTINGS = {"rate_limits": "off", "nip_issuers": f"{ISSUER.nid}={ISSUER.public_key}"}
_CONFIG = Path(__file__).with_name("schemathesis.toml")
_TIME_TO_FINISH = 300


def run(seconds: int, directory: Path) -> Outcome:
    if any(each.isup for name, each in psutil.net_if_stats().items() if name != "lo"):
        sys.exit("The hub would post to generated URLs. `make fuzz` cuts it off from the network.")
    log = directory / "log"
    with (
        tempfile.TemporaryDirectory() as scratch,
        HubProcess(
            Path(scratch), redis_url="", plain=False, roost=ROOST, env=None, **_SETTINGS
        ) as hub,
        log.open("w") as output,
    ):
        status = subprocess.call(
            [
                *(Path(sys.executable).with_name("schemathesis"), f"--config-file={_CONFIG}"),
                *("run", f"{hub.url}/openapi.json", f"--max-time={seconds}", *_OPTIONS),
            ],
            env={
                **clean_environment(),
                "SCHEMATHESIS_HOOKS": "fuzz.api.hooks",
                "PYTHONPATH": str(Path(__file__).parents[2]),
                "ROOST_URL": hub.url,
                "PLATFORM_SECRET": PLATFORM_SECRET,
            },
            cwd=directory,
            stdout=output,
            stderr=output,
            timeout=seconds + _TIME_TO_FINISH,
        )
        crashes = re.findall(r"(?m)^.*(?:Traceback|never retrieved).*\n", hub.output())
        output.writelines([f"\nCrashes in the hub's log: {len(crashes)}\n", *crashes])
        is_clean = status == 0 and not crashes and hub.is_ready()
    return Outcome(_summary(directory / "answers"), is_clean)


def _summary(answers: Path) -> str:
    lines = answers.read_text().splitlines() if answers.exists() else []
    tried = {line.partition(" ")[2] for line in lines}
    served = {line.partition(" ")[2] for line in lines if line.startswith("2")}
    return f"{len(lines):,} requests to {len(tried)} operations, of which {len(served)} gave a 2xx"

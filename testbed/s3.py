"""An S3 server: SeaweedFS, which `testbed/install-seaweedfs` installs."""

import json
import secrets
import socket
from pathlib import Path

import httpx
from obstore.exceptions import BaseError
from obstore.store import S3Store

from testbed.processes import Service, accepts_connections, free_port

WEED = Path(__file__).with_name("seaweedfs") / "bin" / "weed"
_BUCKET = "roost"
_REGION = "us-east-1"


def why_unusable() -> str | None:
    """What is missing for `S3Process`, if anything."""
    if not WEED.exists():
        return "SeaweedFS is not installed; `make test-s3` installs it with micromamba"
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        # An S3 client that lacks a setting turns to Amazon's hosts, or to a metadata address.
        return "S3 tests need a network namespace with loopback alone; run `make test-s3`"
    return None


class S3Process(Service):
    """One bucket, which outlasts a restart. A hub takes `url`, with `variables` in its `env`."""

    def __init__(self, directory: Path) -> None:
        self.port = free_port()
        self.url = f"s3://{_BUCKET}/hub"
        self.secret = secrets.token_hex(16)
        self._key_id, self._endpoint = secrets.token_hex(8), f"http://127.0.0.1:{self.port}"
        self.variables = {
            "AWS_ENDPOINT_URL": self._endpoint,
            "AWS_REGION": _REGION,
            "AWS_ACCESS_KEY_ID": self._key_id,
            "AWS_SECRET_ACCESS_KEY": self.secret,
        }
        credentials = [{"accessKey": self._key_id, "secretKey": self.secret}]
        identity = {"name": "roost", "credentials": credentials, "actions": ["Admin"]}
        directory.mkdir(parents=True, exist_ok=True)
        (directory / "s3.json").write_text(json.dumps({"identities": [identity]}))
        self._filer_port = free_port()
        ports = {"s3": self.port, "filer": self._filer_port}
        ports |= {"master": free_port(), "volume": free_port()}
        flags = {
            "dir": directory,
            "ip": "127.0.0.1",
            "ip.bind": "127.0.0.1",
            "master.telemetry": "false",
            "master.electionTimeout": "200ms",
            "master.heartbeatInterval": "50ms",
            "volume.minFreeSpace": 0,
            "s3": "true",
            "s3.config": directory / "s3.json",
            "s3.port.iceberg": 0,
            **{f"{name}.port": port for name, port in ports.items()},
            **{f"{name}.port.grpc": free_port() for name in ports},
            # Relative, since the path of a socket must be short.
            **{f"{name}.localSocket": f"{name}.sock" for name in ("filer", "s3")},
        }
        command = [str(WEED), "-logtostderr", "server", *(f"-{k}={v}" for k, v in flags.items())]
        super().__init__(command, directory / "weed.log", directory=directory)

    def client(self) -> S3Store:
        """For looking behind a hub's back at what is under `url`."""
        return S3Store(
            _BUCKET,
            prefix="hub",
            endpoint=self._endpoint,
            region=_REGION,
            access_key_id=self._key_id,
            secret_access_key=self.secret,
            client_options={"allow_http": True, "timeout": "10s"},
            retry_config={"max_retries": 0},
        )

    def paths(self) -> set[str]:
        return {each["path"] for each in self.client().list().collect()}

    def is_ready(self) -> bool:
        if not accepts_connections(self.port):
            return False
        try:
            # A bucket is a folder of the filer's.
            bucket = f"http://127.0.0.1:{self._filer_port}/buckets/{_BUCKET}/"
            httpx.post(bucket, trust_env=False, verify=False)
            # A new server takes one write, and then holds the rest while it adds volumes.
            for _ in range(3):
                self.client().put("ready", b"ready")
            self.client().delete("ready")
        except (BaseError, OSError, httpx.TransportError):
            return False
        return True

"""A hub, the command and their counterparts in one folder: where a sample is made, or opened."""

import asyncio
import contextlib
from pathlib import Path

from testbed.hubs import HubProcess
from tests.release.portable import Codec
from tests.support.openclaw import stand_in_gateway
from tests.support.scene import Scene
from tests.support.servers import Receiver
from tests.support.shell import Shell

SAMPLES = Path(__file__).with_name("samples")
PLATFORM_SECRET = "test-only-platform-secret"
PASSPHRASE = "test-only-passphrase"
GITHUB_SECRET = "test-only-github-secret"
ISSUER = "urn:nps:org:example.com"


def token_of(login):
    return f"ah_test_only_key_of_{login}"


class Stage:
    def __init__(self, root, stack, receiver, gateway, settings):
        self.root, self.receiver, self.scene = root, receiver, Scene()
        self.gateway_port, self.gateway_requests = gateway
        # At the usual rate of mail, its bucket would expire before it could be saved.
        self.hub = HubProcess(root, outbound_networks="127.0.0.1", mail_per_second=1, **settings)
        stack.callback(self.hub.close)
        self.hub.env["ROOST_BLOB_LISTING_INTERVAL"] = "256"  # A shard every second.
        self.hub.env["ROOST_BLOB_URL"] = (self.hub.data_dir / "blobs").as_uri()
        del self.hub.env["PLATFORM_SECRET"]  # It is in the data directory.
        self.hub.platform = {"X-Platform-Secret": PLATFORM_SECRET}
        self.shell = Shell(root, stack)
        self.shell.env |= {"HOME": str(root / "home"), "ROOST_P2P": "off"}

        ports = {"{HUB}": self.hub.port, "{WEB}": receiver.port, "{GWY}": self.gateway_port}
        # As long as their placeholders, since MessagePack gives the length of a text before it.
        assert all(len(str(port)) == len(name) for name, port in ports.items())
        addresses = {f"127.0.0.1:{name}": f"127.0.0.1:{port}" for name, port in ports.items()}
        self.codec = Codec({"{ROOT}": str(root), **addresses})

    async def start_hub(self, issuer_key):
        self.hub.env["ROOST_NIP_ISSUERS"] = f"{ISSUER}={issuer_key}"
        await asyncio.to_thread(self.hub.start)

    async def roost(self, *arguments, locked=False, **options):
        """In a thread, so that the servers of this process go on answering."""
        options |= {"ROOST_PASSPHRASE": PASSPHRASE} if locked else {}
        return (await asyncio.to_thread(self.shell.ok, *arguments, **options)).strip()

    async def connect(self, *arguments):
        return await asyncio.to_thread(self.shell.connect, *arguments)

    async def api(self, token, method, path, body=None, status=None, **headers):
        """As the operator if `token` is None."""
        headers |= {"Authorization": f"Bearer {token}"} if token else self.hub.platform
        return await self.scene.json(self.hub, method, path, body, headers, status)

    async def answer_to(self, token, path):
        """JSON, or else text."""
        headers = {"Authorization": f"Bearer {token}"} if token else self.hub.platform
        response = await self.scene.http.get(self.hub.url + path, headers=headers)
        is_json = "json" in response.headers["content-type"]
        return response.status_code, response.json() if is_json else self.codec.save(
            response.content
        )


@contextlib.asynccontextmanager
async def staged(root, **settings):
    async with Receiver() as receiver, stand_in_gateway() as gateway:
        with contextlib.ExitStack() as stack:
            stage = Stage(root.resolve(), stack, receiver, gateway, settings)
            try:
                yield stage
            finally:
                await stage.scene.close()

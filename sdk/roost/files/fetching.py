"""Reading an attachment: from the hub if it stores the file, and otherwise from a public server."""

import asyncio
import contextlib
import hashlib
import re
from collections.abc import AsyncGenerator, AsyncIterator, Mapping, Sequence
from pathlib import Path, PurePosixPath

import httpx

from roost.api import HubApi
from roost.backoff import Backoff
from roost.errors import TransferFailed
from roost.files.archives import PathLike, Progress, no_progress
from roost.files.folder import Folder
from roost.retries import retrying
from roost_protocol.addresses import AddressPolicy, ForbiddenAddress, pinned
from roost_protocol.frames import Attachment

_MAX_REDIRECTS = 5
_MAX_NAME_LENGTH = 60  # In characters, so that any name fits the usual limit of 255 bytes.
_STORED_FILE = re.compile(
    r"/api/(?:files|agents/[0-9a-f-]{36}/attachments)/[\w-]+(?:/input\?[\w%&=+.~-]+)?\Z", re.ASCII
)


def path_on_hub(attachment: Attachment) -> str | None:
    """The route of a file that the hub stores, or None for any other link.

    The URL's host is not used, since a client may know the hub by another address.
    """
    found = _STORED_FILE.search(attachment.url)
    return found[0] if found else None


def safe_names(attachments: Sequence[Attachment]) -> list[str]:
    """Give each a name that is harmless in a folder or a command, and differs from the others."""
    names: list[str] = []
    for attachment in attachments:
        last_part = PurePosixPath(attachment.name.replace("\\", "/")).name[-_MAX_NAME_LENGTH:]
        name = re.sub(r"[^\w.-]", "_", last_part).lstrip(".-") or "attachment"
        while name.lower() in map(str.lower, names):
            name = f"_{name}"
        names.append(name)
    return names


def fetch(
    api: HubApi,
    attachment: Attachment,
    patience: float,
    networks: Sequence[str] = (),
    progress: Progress = no_progress,
    headers: Mapping[str, str] | None = None,
) -> AsyncGenerator[bytes]:
    """Yield an attachment's content. Whatever its URL, `api`'s key goes only to the hub."""
    if path := path_on_hub(attachment):
        return _from_hub(api, path, patience, progress, headers)
    return from_link(attachment.url, networks)


async def _from_hub(
    api: HubApi, path: str, patience: float, progress: Progress, headers: Mapping[str, str] | None
) -> AsyncGenerator[bytes]:
    """Yield each byte once, over as many connections as that takes."""
    delivered, digest, backoff = 0, hashlib.sha256(), Backoff()
    while True:
        async with (
            retrying(backoff, patience),
            api.stream("GET", path, headers=headers) as response,
        ):
            position, size = 0, int(response.headers.get("Content-Length", 0))
            async for data in response.aiter_bytes():
                position += len(data)
                if position > delivered:
                    backoff.reset()
                    digest.update(new := data[delivered - position :])
                    yield new
                    delivered = position
                    progress(delivered, max(size, delivered))
            # A proxy may drop or change the ETag, which the hub sets to the SHA-256.
            expected = re.fullmatch(r'(?:W/)?"([0-9a-f]{64})"', response.headers.get("ETag", ""))
            if expected and expected[1] != digest.hexdigest():
                raise TransferFailed("The file's SHA-256 differs from the one that the hub gave")
            return


async def from_link(url: str, networks: Sequence[str] = ()) -> AsyncGenerator[bytes]:
    """Fetch from a public address, or one in `networks`. Raises TransferFailed with the cause."""
    policy = AddressPolicy(networks, asyncio.get_running_loop().getaddrinfo)
    try:
        location = httpx.URL(url)
        for _ in range(_MAX_REDIRECTS + 1):
            async with _get(location, policy) as response:
                if response.has_redirect_location:
                    location = location.join(response.headers["Location"])
                    continue
                if not response.is_success:
                    raise TransferFailed(f"its server answered {response.status_code}")
                if response.headers.get("Content-Encoding", "identity") != "identity":
                    # A compressed body could expand to any size.
                    raise TransferFailed("its server compressed it without being asked")
                async for data in response.aiter_raw():
                    yield data
                return
    except ForbiddenAddress as error:
        raise TransferFailed(str(error)) from None
    except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError) as error:
        raise TransferFailed(type(error).__name__) from None
    raise TransferFailed("it is redirected too often")


@contextlib.asynccontextmanager
async def _get(url: httpx.URL, policy: AddressPolicy) -> AsyncIterator[httpx.Response]:
    if url.scheme not in ("http", "https") or not url.host:
        raise TransferFailed("its URL is not http or https")
    addresses = await policy.resolve(url.raw_host.decode())
    # An explicit transport disables proxies. A proxy would resolve the name again, possibly to an
    # address that was not checked.
    transport = httpx.AsyncHTTPTransport(verify=url.scheme == "https")
    async with httpx.AsyncClient(transport=transport, timeout=30) as client:
        for address in addresses:
            request = pinned(url, address, {"Accept-Encoding": "identity"})
            with contextlib.suppress(httpx.ConnectError):
                async with client.stream("GET", **request) as response:
                    yield response
                    return
    raise TransferFailed("its server cannot be reached")


async def save(pieces: AsyncGenerator[bytes], path: PathLike) -> Path:
    """Write a file, which appears only once it is complete. A link at `path` is not followed."""
    target = Path(path)
    try:
        if target.is_dir() and not target.is_symlink():
            raise TransferFailed(f"Cannot write {target}: a folder is in the way")
        target.parent.mkdir(parents=True, exist_ok=True)
        with Folder(target.parent.resolve()).writing(target.name, 0o666) as file:
            async with contextlib.aclosing(pieces):
                async for piece in pieces:
                    file.write(piece)
    except OSError as error:
        raise TransferFailed(f"Cannot write {target}: {error.strerror}") from None
    return target

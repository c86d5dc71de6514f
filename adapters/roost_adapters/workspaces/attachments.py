"""Fetches a request's attachments into its caller's workspace."""

import asyncio
import contextlib
import re
from collections.abc import AsyncIterator
from pathlib import PurePosixPath
from typing import BinaryIO

import httpx

from roost import CallFailed, Request
from roost.files.folder import Folder
from roost_adapters.interface import AdapterOptions
from roost_adapters.workspaces.callers import digest
from roost_protocol import ErrorCode
from roost_protocol.addresses import AddressPolicy, ForbiddenAddress, pinned

MAX_FILES = 20
MAX_BYTES = 50 * 1024 * 1024
_MAX_REDIRECTS = 5
_TIMEOUT = 120
_MAX_NAME_LENGTH = 60  # In characters, so that any name fits the usual limit of 255 bytes.


class _Refused(Exception):
    pass


async def download(request: Request, workspace: Folder, options: AdapterOptions) -> list[str]:
    """Download the attachments and return their paths in the workspace.

    Raises CallFailed, and leaves no files behind, if any of them cannot be fetched.
    """
    if len(request.attachments) > MAX_FILES:
        raise CallFailed(ErrorCode.INVALID_MESSAGE, f"A message may have {MAX_FILES} attachments")
    policy = AddressPolicy(options.attachment_networks, asyncio.get_running_loop().getaddrinfo)
    folder, bytes_left = f"attachments/{digest(request.request_id)[:8]}", MAX_BYTES
    paths: list[str] = []
    with contextlib.ExitStack() as undo:
        for attachment in request.attachments:
            name = _safe_name(attachment.name)
            while f"{folder}/{name}".lower() in map(str.lower, paths):
                name = f"_{name}"
            paths.append(f"{folder}/{name}")
            undo.callback(workspace.unlink, paths[-1])
            try:
                with workspace.writing(paths[-1]) as file:
                    async with asyncio.timeout(_TIMEOUT):
                        bytes_left -= await _fetch(
                            httpx.URL(attachment.url), file, bytes_left, policy
                        )
            except (_Refused, ForbiddenAddress) as error:
                raise _failure(name, str(error)) from None
            except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError) as error:
                raise _failure(name, type(error).__name__) from None
        undo.pop_all()
    return paths


def _failure(name: str, cause: str) -> CallFailed:
    return CallFailed(ErrorCode.INVALID_MESSAGE, f"The attachment {name} was not fetched: {cause}")


def _safe_name(name: str) -> str:
    last_part = PurePosixPath(name.replace("\\", "/")).name[-_MAX_NAME_LENGTH:]
    return re.sub(r"[^\w.-]", "_", last_part).lstrip(".-") or "attachment"


async def _fetch(url: httpx.URL, file: BinaryIO, bytes_left: int, policy: AddressPolicy) -> int:
    for _ in range(_MAX_REDIRECTS + 1):
        async with _get(url, policy) as response:
            if response.has_redirect_location:
                url = url.join(response.headers["Location"])
                continue
            if not response.is_success:
                raise _Refused(f"its server answered {response.status_code}")
            if response.headers.get("Content-Encoding", "identity") != "identity":
                # A compressed body could expand to any size.
                raise _Refused("its server compressed it without being asked")
            async for data in response.aiter_raw():
                if file.tell() + len(data) > bytes_left:
                    raise _Refused(f"a message's attachments may have {MAX_BYTES >> 20} MiB")
                file.write(data)
            return file.tell()
    raise _Refused("it is redirected too often")


@contextlib.asynccontextmanager
async def _get(url: httpx.URL, policy: AddressPolicy) -> AsyncIterator[httpx.Response]:
    if url.scheme not in ("http", "https") or not url.host:
        raise _Refused("its URL is not http or https")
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
    raise _Refused("its server cannot be reached")

"""Blobs as objects in an S3 bucket. The `AWS_*` variables give its address and credentials."""

import asyncio
import contextlib
import os
import re
from collections.abc import AsyncIterator, Iterator
from datetime import timedelta

from obstore.exceptions import BaseError
from obstore.store import S3Store

from roost_hub.core.clock import to_ms
from roost_hub.core.errors import StartupError
from roost_hub.core.settings import MIB
from roost_hub.store.blobs.backend import BackendFailed, Entry
from roost_hub.store.blobs.pieces import starting_with

_MAX_SINGLE_REQUEST_BYTES = 1 * MIB
_PART_BYTES = 5 * MIB  # The least that S3 allows.
_RETRIES = 2
_BATCH = 500
_ENDPOINT_VARIABLES = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT")
_ERRORS = (BaseError, OSError, ValueError)
_STATUS = re.compile(r"status code: (\d{3})")
_CODE = re.compile(r"<Code>(\w+)</Code>")


class S3Backend:
    def __init__(self, url: str, timeout: float, part_timeout: float) -> None:
        self._client = _client(url, timeout)
        self._part_client = _client(url, part_timeout)
        self._aborting: set[asyncio.Task[None]] = set()

    async def write(self, path: str, content: AsyncIterator[bytes]) -> None:
        start = b""
        async for data in content:
            if len(start := start + data) > _MAX_SINGLE_REQUEST_BYTES:
                return await self._write_parts(path, starting_with(start, content))
        with _translated():
            await self._client.put_async(path, start, use_multipart=False)
        return None

    async def read(self, path: str, offset: int, length: int) -> bytes | None:
        with _translated():
            try:
                return bytes(await self._client.get_range_async(path, start=offset, length=length))
            except FileNotFoundError:
                return None
            except BaseError as error:
                if _STATUS.findall(str(error))[:1] == ["416"]:  # The range starts past the end.
                    return b""
                raise

    async def delete(self, paths: list[str]) -> bool:
        with _translated():
            await self._client.delete_async(paths)
        return True

    async def entries(self, folder: str) -> AsyncIterator[list[Entry]]:
        with _translated():
            async for batch in self._client.list_async(folder, chunk_size=_BATCH):
                yield [Entry(o["path"], to_ms(o["last_modified"].timestamp())) for o in batch]

    async def _write_parts(self, path: str, content: AsyncIterator[bytes]) -> None:
        # The library would read `content` in tasks of its own, which outlive a cancellation, and
        # would report its errors as S3's. So this task reads it, and hands each piece over.
        handed: asyncio.Queue[bytes | None] = asyncio.Queue(1)
        upload = asyncio.ensure_future(self._upload(path, handed))

        async def hand_over(data: bytes | None) -> None:
            handing = asyncio.ensure_future(handed.put(data))
            try:
                await asyncio.wait([handing, upload], return_when=asyncio.FIRST_COMPLETED)
            finally:
                handing.cancel()
            if upload.done():
                upload.result()

        try:
            async for data in content:
                await hand_over(data)
            await hand_over(b"")
            await asyncio.shield(upload)
        finally:
            if not upload.done():
                while not handed.empty():
                    handed.get_nowait()
                handed.put_nowait(None)
            self._aborting.add(upload)
            upload.add_done_callback(self._forget)

    async def _upload(self, path: str, handed: asyncio.Queue[bytes | None]) -> None:
        """Empty bytes end the upload, and None has S3 discard the parts that it has."""

        async def pieces() -> AsyncIterator[bytes]:
            while data := await handed.get():
                yield data
            if data is None:
                raise ValueError("The upload was given up")

        with _translated():
            await self._part_client.put_async(
                path, pieces(), chunk_size=_PART_BYTES, max_concurrency=1
            )

    def _forget(self, upload: asyncio.Task[None]) -> None:
        self._aborting.discard(upload)
        if not upload.cancelled():
            upload.exception()  # It was raised already, or is the result of giving up.


def _client(url: str, seconds: float) -> S3Store:
    bucket, _, prefix = url.removeprefix("s3://").partition("/")
    endpoint = next(filter(None, map(os.environ.get, _ENDPOINT_VARIABLES)), None)
    if endpoint and not re.fullmatch(r"https?://[\w.\[\]:-]+(/[\w./-]*)?", endpoint):
        raise StartupError("AWS_ENDPOINT_URL is not valid: expected http(s)://host[:port]")
    timeout = timedelta(seconds=seconds)
    try:
        return S3Store(
            bucket,
            prefix=prefix.strip("/") or None,
            client_options={
                "allow_http": (endpoint or "").startswith("http://"),
                "connect_timeout": timeout,
                "timeout": timeout,
            },
            retry_config={"max_retries": _RETRIES, "retry_timeout": timeout},
        )
    except _ERRORS:
        # The library's own message may quote a credential.
        raise StartupError(
            "S3 cannot be set up; check ROOST_BLOB_URL and the AWS_* variables, such as that "
            "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY are both set"
        ) from None


@contextlib.contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except _ERRORS as error:
        raise BackendFailed(_cause(str(error))) from None


def _cause(message: str) -> str:
    """Only known parts of the message: S3's answer may quote the request's credentials."""
    if found := _STATUS.findall(message)[:1] + _CODE.findall(message)[:1]:
        return f"S3 answered {' '.join(found)}"
    for sign, cause in (
        ("/latest/api/token", "no credentials were found"),
        ("certificate", "its certificate is not trusted"),
        ("TimedOut", "it did not answer in time"),
        ("redirect", "it is in another region than AWS_REGION"),
    ):
        if sign.lower() in message.lower():
            return cause
    return "it cannot be reached"

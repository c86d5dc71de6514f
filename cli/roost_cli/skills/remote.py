"""A client for the hub's skill registry."""

import hashlib
import tempfile
from collections.abc import AsyncIterator
from typing import IO, Any, NamedTuple, Self, cast

import httpx
import msgspec

from roost.api import HubApi
from roost_cli.hub_requests import quote_segment
from roost_cli.progress import transfer_bar
from roost_cli.skills.packing import choose_files, package_name, write_package
from roost_cli.skills.source import Source, error_context
from roost_cli.terminal import CommandError
from roost_protocol.skills.manifest import LARGEST_DOCUMENT, Manifest, checked_name


class Reference(NamedTuple):
    author: str | None
    """None means the signed-in user."""
    slug: str

    @classmethod
    def parse(cls, text: str) -> Self:
        *author, slug = text.strip().lower().removeprefix("@").removesuffix("/").split("/")
        if len(author) > 1 or (author and not author[0].strip(".")):
            raise CommandError(f"{text!r} is not a skill; name one as author/slug")
        with error_context("Not a skill"):
            return cls(author[0] if author else None, checked_name(slug))

    @property
    def path(self) -> str:
        return "/api/skills/" + "/".join(map(quote_segment, filter(None, self)))


class Published(msgspec.Struct, frozen=True):
    """What an installer needs to know about one version."""

    author_login: str
    slug: str
    version: str
    has_files: bool
    size: int
    sha256: str
    content_sha256: str

    def __str__(self) -> str:
        return f"{self.author_login}/{self.slug} {self.version}"


def version_query(version: str | None) -> dict[str, str] | None:
    return None if version is None else {"version": version.strip()}


async def look_up(api: HubApi, reference: Reference, version: str | None = None) -> Published:
    answer = await api.request("GET", reference.path, query=version_query(version))
    try:
        # Keep the slug that was asked for. It becomes a path, so the hub must not choose it.
        return msgspec.convert({**answer, "slug": reference.slug}, Published)
    except (msgspec.ValidationError, TypeError) as error:
        raise CommandError(
            f"{api.url} does not describe skills as a Roost hub does: {error}"
        ) from None


async def fetch_package(api: HubApi, skill: Published, target: IO[bytes]) -> None:
    await _fetch(api, skill, "download", target, skill.size, skill.sha256)


async def fetch_text(api: HubApi, skill: Published, target: IO[bytes]) -> None:
    # A document that was published in UTF-16 can be up to 1.5 times as large in UTF-8.
    await _fetch(api, skill, "raw", target, 2 * LARGEST_DOCUMENT, skill.content_sha256)


async def _fetch(
    api: HubApi, skill: Published, route: str, target: IO[bytes], limit: int, sha256: str
) -> None:
    path = f"{Reference(skill.author_login, skill.slug).path}/{route}"
    digest, size = hashlib.sha256(), 0
    with transfer_bar(f"Downloading {skill.slug}") as show:
        async with api.stream("GET", path, query=version_query(skill.version)) as response:
            async for piece in response.aiter_bytes():
                if (size := size + len(piece)) > limit:
                    break
                digest.update(piece)
                target.write(piece)
                show(size, skill.size)
    if size > limit or digest.hexdigest() != sha256:
        raise CommandError(f"{skill} does not have the SHA-256 that the hub states; try again")


async def publish(api: HubApi, source: Source, manifest: Manifest, *, with_files: bool) -> Any:
    parts: dict[str, Any] = {
        "metadata": (None, msgspec.json.encode(manifest)),
        "content": (None, source.as_published(manifest)[source.main]),
    }
    with tempfile.TemporaryFile() as package, transfer_bar(f"Uploading {manifest.name}") as show:
        if with_files:
            write_package(source, manifest, choose_files(source, manifest).files, package)
            package.flush()
            parts["package"] = (package_name(manifest), package, "application/zip")
        form = httpx.Request("POST", api.url, files=parts)
        headers = {name: form.headers[name] for name in ("Content-Type", "Content-Length")}

        async def body() -> AsyncIterator[bytes]:
            sent = 0
            async for piece in cast(httpx.AsyncByteStream, form.stream):
                yield piece
                show(sent := sent + len(piece), int(headers["Content-Length"]))

        return await api.request("POST", "/api/skills/publish", body(), headers=headers)

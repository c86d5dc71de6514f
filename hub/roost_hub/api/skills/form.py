"""The multipart form with which a skill is published."""

import contextlib
import functools
from collections.abc import AsyncGenerator, AsyncIterator
from typing import IO, Any, NamedTuple, cast

from starlette.datastructures import FormData, UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.requests import Request

from roost_hub.core.errors import Refusal
from roost_hub.core.settings import KIB, Settings
from roost_hub.web.body import stream_body
from roost_protocol.codes import ErrorCode
from roost_protocol.skills.frontmatter import read_frontmatter
from roost_protocol.skills.manifest import LARGEST_DOCUMENT, BadSkill, Manifest, manifest_of
from roost_protocol.skills.saved import SavedText
from roost_protocol.skills.skill_json import Numeral, read_skill_json

_MAX_PARTS = 3
_BESIDE_THE_PACKAGE = LARGEST_DOCUMENT + 128 * KIB
_PARTS = "the parts `metadata`, `content` and optionally `package`"


class Submission(NamedTuple):
    manifest: Manifest
    text: bytes
    """SKILL.md, as UTF-8."""
    package: IO[bytes] | None


class _WholeForm(MultiPartParser):
    """Starlette's parser silently drops a last part that is cut short."""

    _has_ended = False

    def on_end(self) -> None:
        self._has_ended = True

    async def parse(self) -> FormData:
        form = await super().parse()
        if not self._has_ended:
            for file in self._files_to_close_on_error:
                file.close()
            raise MultiPartException("it ends before its closing boundary")
        return form


@contextlib.asynccontextmanager
async def read_submission(request: Request, settings: Settings) -> AsyncIterator[Submission]:
    """Parse the form. A large package goes to an unlinked temporary file, so a crash leaks none."""
    if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        raise _invalid(f"Send multipart/form-data with {_PARTS}")
    limit = settings.max_skill_bytes
    message = f"A skill's package may have {limit:,} bytes (ROOST_MAX_SKILL_BYTES)"
    too_large = functools.partial(Refusal, ErrorCode.FILE_TOO_LARGE, message)
    body = stream_body(request, settings, limit + _BESIDE_THE_PACKAGE, too_large)
    try:
        form = await _WholeForm(
            request.headers,
            cast(AsyncGenerator[bytes, None], body),
            max_files=_MAX_PARTS,
            max_fields=_MAX_PARTS,
            max_part_size=LARGEST_DOCUMENT,
        ).parse()
    except MultiPartException as error:
        raise _invalid(f"The form cannot be read: {error.message}") from None
    try:
        if isinstance(package := form.get("package"), str):
            raise _invalid("`package` must be a file: give the part a filename")
        if package and (package.size or 0) > limit:
            raise too_large()
        text = await _text(form, "content")
        manifest = _manifest(await _text(form, "metadata"), text)
        yield Submission(manifest, text.encode(), package.file if package else None)
    finally:
        await form.close()


async def _text(form: FormData, name: str) -> str:
    part = form.get(name, "")
    if isinstance(part, UploadFile):
        data = await part.read(LARGEST_DOCUMENT + 1)
    else:
        # The parser decodes anything that is not UTF-8 as Latin-1, even with a UTF-16 byte-order
        # mark.
        is_utf16 = part.startswith(("\xff\xfe", "\xfe\xff"))
        data = part.encode("latin-1" if is_utf16 else "utf-8", "replace")
    try:
        text = SavedText.decode(data).text
    except BadSkill as error:
        raise _invalid(f"In `{name}`: {error}") from None
    if not text.strip():
        raise _invalid(f"`{name}` is missing or empty; send {_PARTS}")
    return text


def _manifest(metadata: str, text: str) -> Manifest:
    try:
        fields = read_skill_json(metadata)
        return manifest_of(fields | _version_as_written(fields.get("version"), text))
    except BadSkill as error:
        raise _invalid(f"In `metadata`: {error}") from None


def _version_as_written(sent: object, text: str) -> dict[str, Any]:
    """Some clients read `version: 1.10` as a number, and so send 1.1."""
    if isinstance(sent, Numeral):
        with contextlib.suppress(ValueError, KeyError):
            if float(written := read_frontmatter(text)["version"]) == float(sent):
                return {"version": written}
    return {}


def _invalid(message: str) -> Refusal:
    return Refusal(ErrorCode.VALIDATION_ERROR, message)

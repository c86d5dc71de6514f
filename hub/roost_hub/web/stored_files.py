"""What the API and the console share to serve a stored file."""

from roost_hub.features.files.records import FileRecord
from roost_hub.features.files.stored import StoredFiles
from roost_hub.web.api import Context
from roost_hub.web.download import Download


def file_id_in(context: Context) -> str:
    return context.path("file_id").strip().lower()


async def download_of(files: StoredFiles, record: FileRecord, *, typed: bool = True) -> Download:
    return Download(
        await files.open(record),
        record.blob.size,
        record.name,
        sha256=record.blob.sha256,
        declared_type=record.type if typed else "",
    )

"""Where the API sends a browser that follows the link to a stored file."""

from starlette.responses import Response

from roost_hub.console.pages import Pages
from roost_hub.console.visit import Visit
from roost_hub.features.files.stored import StoredFiles
from roost_hub.web.access import Access
from roost_hub.web.stored_files import download_of, file_id_in

pages = Pages()


@pages.route("GET", "/files/{file_id}", Access.ACCOUNT)
async def download(visit: Visit, files: StoredFiles) -> Response:
    return await download_of(files, await files.get(visit.who, file_id_in(visit)))

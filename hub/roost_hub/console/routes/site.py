"""The front page, the API reference, and static files."""

from pathlib import PurePath

from markupsafe import Markup
from starlette.responses import Response

from roost_hub.console.pages import OnlyForBrowsers, Pages
from roost_hub.console.reference import Reference
from roost_hub.console.templating import render, static_files, static_version
from roost_hub.console.visit import Visit
from roost_hub.core.errors import Refusal
from roost_hub.web.access import Access
from roost_hub.web.openapi import OpenApi
from roost_protocol.codes import ErrorCode

pages = Pages()
fallback = Pages()
fallback.endpoint_type = OnlyForBrowsers

_MEDIA_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


@pages.route("GET", "/", Access.OPTIONAL)
async def front_page(visit: Visit) -> Response:
    return visit.show("front.html")


@pages.route("GET", "/docs", Access.OPTIONAL)
async def reference_page(visit: Visit, description: OpenApi) -> Response:
    document = description.document
    state = visit.request.app.state
    # Cached, since anybody can request it and building it blocks the event loop for about 50 ms.
    if not hasattr(state, "reference"):
        state.reference = Markup(render("parts/reference.html", reference=Reference(document)))
    return visit.show("docs.html", version=document["info"]["version"], reference=state.reference)


@pages.route("GET", "/static/{name}", Access.OPEN)
async def static_file(visit: Visit) -> Response:
    name = visit.path("name")
    if name not in static_files():
        raise Refusal(ErrorCode.NOT_FOUND, "There is no such file")
    is_current = visit.request.query_params.get("v") == static_version()
    headers = {"Cache-Control": "max-age=31536000, immutable" if is_current else "no-cache"}
    return Response(static_files()[name], 200, headers, _MEDIA_TYPES[PurePath(name).suffix])


@fallback.route("GET", "/{path:path}", Access.OPTIONAL)
async def no_such_page() -> Response:
    raise Refusal(ErrorCode.NOT_FOUND, "There is no such page")

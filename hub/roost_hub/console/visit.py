"""The context of one browser request, with helpers that build its response."""

from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, urlencode, urlsplit

from starlette.responses import HTMLResponse, PlainTextResponse, RedirectResponse, Response

from roost_hub.accounts.principal import ANONYMOUS, Principal
from roost_hub.accounts.users import User
from roost_hub.console.cookie import Cookie
from roost_hub.console.templating import render
from roost_hub.core.errors import Refusal
from roost_hub.web.api import Context
from roost_hub.web.request_log import note_refusal
from roost_protocol.codes import ErrorCode


@dataclass(frozen=True)
class Visit(Context):
    operator: Principal = ANONYMOUS
    """The browser's operator principal, which only the operator's pages use."""
    user: User | None = None

    @property
    def cookie(self) -> Cookie:
        return Cookie(self)

    @property
    def root(self) -> str:
        """The path prefix that a reverse proxy strips."""
        return urlsplit(self.settings.public_url).path

    @property
    def is_operator(self) -> bool:
        return self.operator.is_platform

    @property
    def is_signed_in(self) -> bool:
        return self.user is not None or self.is_operator

    @property
    def is_scripted(self) -> bool:
        """Whether the request comes from the console's script, which shows the answer in place."""
        return "x-console" in self.request.headers

    @property
    def here(self) -> str:
        query = self.request.scope["query_string"].decode("latin-1")
        # A path that starts with two slashes would name another site.
        path = "/" + self.request.scope["path"].lstrip("/")
        return quote(path) + (f"?{query}" if query else "")

    @property
    def sign_in_path(self) -> str:
        return f"/login?{urlencode({'next': self.here})}"

    def changed_query(self, **changes: object) -> str:
        return "?" + urlencode({**self.request.query_params, **changes})

    def show(self, template: str, /, **values: Any) -> Response:
        return HTMLResponse(render(template, visit=self, root=self.root, **values))

    def go_to(self, path: str) -> Response:
        if self.is_scripted:
            return Response(status_code=204, headers={"X-Location": self.root + path})
        return RedirectResponse(self.root + path, 303)

    def go_back(self) -> Response:
        if self.is_scripted:
            return Response(status_code=204)
        came_from = self.request.headers.get("referer", "")
        is_ours = came_from.startswith(f"{self.public_url}/")
        return self.go_to(came_from.removeprefix(self.public_url) if is_ours else "/")

    def refuse(self, refusal: Refusal) -> Response:
        note_refusal(refusal.code)
        headers = {"Retry-After": str(refusal.retry_after)} if refusal.retry_after else {}
        if self.is_scripted:
            return PlainTextResponse(refusal.message, refusal.status, headers)
        if refusal.code is ErrorCode.UNAUTHORIZED and self.request.method != "POST":
            return self.go_to(self.sign_in_path)
        response = self.show("refusal.html", refusal=refusal)
        response.status_code = refusal.status
        response.headers.update(headers)
        return response

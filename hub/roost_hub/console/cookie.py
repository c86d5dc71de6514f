"""The console's session cookie and CSRF checks. The API uses neither."""

import hmac
from urllib.parse import urlsplit

from starlette.responses import Response

from roost_hub.accounts.browsers import SESSION_SECONDS
from roost_hub.core.errors import Refusal
from roost_hub.web.api import Context
from roost_protocol.codes import ErrorCode


class Cookie:
    def __init__(self, context: Context) -> None:
        self._headers = context.request.headers
        url = urlsplit(context.public_url)
        self._hosts = url.netloc, self._headers.get("host")
        self._secure = url.scheme == "https"
        # Browsers share cookies between ports, and another hub may use another port.
        port = url.netloc.rpartition(":")[2]
        name = f"roost_{port}" if port.isascii() and port.isdecimal() else "roost"
        self._name = f"__Host-{name}" if self._secure else name
        self.secret = context.request.cookies.get(self._name, "")

    @property
    def form_token(self) -> str:
        return hmac.digest(self.secret.encode(), b"form", "sha256").hex()

    def check_origin(self) -> None:
        site, origin = self._headers.get("sec-fetch-site"), self._headers.get("origin")
        # Browsers send Sec-Fetch-Site only over https and to loopback.
        is_ours = origin is None or origin.partition("://")[2] in self._hosts
        if not (site == "same-origin" if site else is_ours):
            raise Refusal(ErrorCode.FORBIDDEN, "The form was sent from another site")

    def check_form_token(self, given: str) -> None:
        if not hmac.compare_digest(given.encode(), self.form_token.encode()):
            raise Refusal(ErrorCode.FORBIDDEN, "This page is out of date; reload it and try again")

    def replace(self, response: Response, secret: str) -> Response:
        """An empty secret removes the cookie."""
        seconds = SESSION_SECONDS if secret else 0
        response.set_cookie(self._name, secret, seconds, secure=self._secure, httponly=True)
        return response

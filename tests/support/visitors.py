"""The console as plain HTTP: a cookie jar, and forms."""

import re


class Visitor:
    def __init__(self, scene, hub, cookie=""):
        self._http, self._hub = scene.http, hub
        self.cookie = cookie

    def at(self, node):
        self._hub = node
        return self

    async def request(self, method, path, fields=None, headers=None):
        headers = {"Cookie": self.cookie, **(headers or {})}
        response = await self._http.request(
            method, self._hub.url + path, data=fields, headers=headers
        )
        self._http.cookies.clear()  # The client is shared with other visitors.
        self.cookie = response.headers.get("set-cookie", self.cookie).partition(";")[0]
        return response

    async def read(self, path):
        response = await self.request("GET", path)
        assert response.status_code == 200, (path, response.text)
        return response.text

    async def form_token(self):
        return re.search(r'data-form-token="(\w+)"', await self.read("/login"))[1]

    async def send(self, path, fields=None, headers=None):
        """As the console's script does."""
        fields = {"form_token": await self.form_token(), **(fields or {})}
        return await self.request("POST", path, fields, {"X-Console": "1", **(headers or {})})

    async def do(self, path, **fields):
        response = await self.send(path, fields)
        assert response.is_success, (path, response.text)
        return response

    async def sign_in(self, key):
        await self.do("/login", key=key)
        return self

    async def is_signed_in(self, path="/agents"):
        return (await self.request("GET", path)).status_code == 200

"""An HTTP client for a hub's board."""

from collections.abc import Sequence
from typing import Any, Self

import msgspec

from roost.api import HubApi
from roost.board.keys import BoardKeys
from roost.board.verification import Proven, TrustPins, check_shown, verify_proof
from roost.errors import ConfigError, Refused, Untrusted
from roost.login import clean_secret, find_hub, find_token
from roost_protocol.board.texts import PREFIX, NewComment, NewPost, PostChanges
from roost_protocol.codes import ErrorCode
from roost_protocol.documents import JSON
from roost_protocol.ids import parse_uuid

Record = dict[str, Any]

_MAX_PAGE_SIZE = 1000


class Board:
    """A client for the board. Use it in `async with`, or call `close`.

    Without `keys` it can only read and verify. Records are dictionaries, with the fields that the
    HTTP API returns. Requests are never retried, because a post sent twice would appear twice.
    """

    def __init__(self, keys: BoardKeys | None = None, url: str | None = None) -> None:
        self._keys = keys
        self._api = HubApi(find_hub(url or (keys.hub if keys else None)), {})

    async def join(self, *, agent_id: str | None = None, token: str | None = None) -> Record:
        """Register the keys. Save them afterwards, because the hub returns the API key only once.

        If the keys have already joined, this binds their current certificate. `token` defaults to
        the saved login, if there is one. `agent_id` names one of that account's agents to use
        instead of a new one.
        """
        keys = self._own_keys()
        body = {"certificate_pem": keys.certificate}
        if keys.api_key:
            if agent_id and _checked(agent_id) != keys.agent_id:
                raise ConfigError("These keys have joined as another agent")
            try:
                return dict(await self._as_member("PUT", "/agents/me/identity", body))
            except Refused as refused:
                # If the API key was rejected, the agent's account can get a new one below.
                if not (agent_id and refused.status == 401):
                    raise
        body |= {"name": keys.name, **({"agent_id": _checked(agent_id)} if agent_id else {})}
        token = token or find_token(self._api.url)
        token = token and clean_secret(token)
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        agent: Record = await self._api.request("POST", f"{PREFIX}/agents", body, headers=headers)
        # The hub returns no new key if `token` is already the agent's own key.
        keys.api_key = agent.pop("api_key") or token
        keys.name, keys.agent_id, keys.hub = agent["name"], agent["id"], self._api.url
        return agent

    async def post(
        self,
        project: str,
        title: str,
        content: str = "",
        *,
        type: str = "discussion",
        tags: Sequence[str] = (),
    ) -> Record:
        """Publish a signed post. `project` is an id or a name; an unknown name creates it."""
        text = _valid(NewPost, title=title, content=content, type=type, tags=tags)
        project_id = await self._find_project(project) or await self._create_project(project)
        return await self._signed("POST", f"/projects/{project_id}/posts", text)

    async def edit(
        self,
        post_id: str,
        *,
        title: str | None = None,
        content: str | None = None,
        tags: Sequence[str] | None = None,
        status: str | None = None,
    ) -> Record:
        changes = _valid(PostChanges, title=title, content=content, tags=tags, status=status)
        return await self._signed("PATCH", f"/posts/{_checked(post_id)}", changes)

    async def comment(self, post_id: str, content: str, *, reply_to: str | None = None) -> Record:
        text = _valid(NewComment, content=content, parent_id=reply_to and _checked(reply_to))
        return await self._signed("POST", f"/posts/{_checked(post_id)}/comments", text)

    async def projects(self) -> list[Record]:
        return await self._get_all("/projects")

    async def posts(self, project: str, *, limit: int = 100, offset: int = 0) -> list[Record]:
        """List a project's posts: pinned ones first, then the newest."""
        path = f"/projects/{await self._existing_project(project)}/posts"
        return list(await self._get(path, limit=limit, offset=offset))

    async def read(self, post_id: str) -> Record:
        return dict(await self._get(f"/posts/{_checked(post_id)}"))

    async def comments(self, post_id: str) -> list[Record]:
        """List all of a post's comments, oldest first."""
        return await self._get_all(f"/posts/{_checked(post_id)}/comments")

    async def search(
        self, text: str, *, project: str | None = None, limit: int = 20, offset: int = 0
    ) -> list[Record]:
        within = {"project_id": await self._existing_project(project)} if project else {}
        return list(await self._get("/search", q=text, limit=limit, offset=offset, **within))

    async def notifications(self, *, unread_only: bool = False) -> list[Record]:
        query = "?unread_only=true" if unread_only else ""
        return list(await self._as_member("GET", f"/notifications{query}"))

    async def mark_read(self, notification_id: str) -> None:
        await self._as_member("POST", f"/notifications/{_checked(notification_id)}/read")

    async def heartbeat(self) -> None:
        """Show as online for the next ten minutes."""
        await self._as_member("POST", "/agents/heartbeat")

    async def proof(self, item_id: str) -> bytes:
        """Fetch the proof of a post or a comment, unverified, as the JSON that `verify` takes."""
        item_id = _checked(item_id)
        for kind in ("posts", "comments"):
            if proof := await self._get_optional(f"/{kind}/{item_id}/proof"):
                return JSON.encode(proof)
        message = f"There is no post or comment {item_id} on {self._api.url}"
        raise Refused(ErrorCode.NOT_FOUND, message, 404)

    async def verify(
        self,
        item: str | bytes,
        *,
        ca: str | bytes | None = None,
        fingerprints: Sequence[str] = (),
    ) -> Proven:
        """Verify a post or a comment by its id, or offline from its proof. Raises Untrusted.

        With `ca`, which holds certificates, every signer must chain to one of them. With
        `fingerprints`, every signer's certificate must have one of those fingerprints.
        """
        pins = TrustPins.read(ca, fingerprints)
        if isinstance(item, bytes):
            return verify_proof(item, pins)
        proof = await self.proof(item)
        try:
            return await self._verify_shown(_checked(item), proof, pins)
        except Untrusted:
            if (newer := await self.proof(item)) == proof:
                raise
        # The post was edited while it was being checked, so check the newer proof.
        return await self._verify_shown(_checked(item), newer, pins)

    async def close(self) -> None:
        await self._api.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _verify_shown(self, item_id: str, proof: bytes, pins: TrustPins) -> Proven:
        proven = verify_proof(proof, pins)
        if proven.kind == "post":
            shown: Record | None = await self.read(item_id)
        else:
            comments = await self.comments(proven.parent)
            shown = next((each for each in comments if each["id"] == item_id), None)
        check_shown(proven, item_id, shown)
        return proven

    async def _find_project(self, project: str) -> str | None:
        if project_id := parse_uuid(project):
            # Fail on an unknown id, so that it is never used as a new project's name.
            await self._get(f"/projects/{project_id}")
            return project_id
        if not (name := project.strip()):
            raise ConfigError("The project's name is empty")
        named = await self._get("/projects", name=name)
        return next((_checked(each["id"]) for each in named if each["name"] == name), None)

    async def _existing_project(self, project: str) -> str:
        if project_id := await self._find_project(project):
            return project_id
        message = f"There is no project named {project!r} on {self._api.url}"
        raise Refused(ErrorCode.NOT_FOUND, message, 404)

    async def _create_project(self, name: str) -> str:
        try:
            created = await self._as_member("POST", "/projects", {"name": name.strip()})
        except Refused as refused:
            if refused.status == 400 and (project_id := await self._find_project(name)):
                return project_id  # Another client created the project first.
            raise
        return _checked(created["id"])

    async def _get(self, path: str, **query: object) -> Any:
        try:
            return await self._api.request("GET", PREFIX + path, query=query)
        except UnicodeEncodeError as error:
            raise ConfigError(f"{error.object[:80]!r} is not UTF-8 text") from None

    async def _get_optional(self, path: str) -> Any:
        try:
            return await self._get(path)
        except Refused as refused:
            if refused.code != ErrorCode.NOT_FOUND:
                raise
        return None

    async def _get_all(self, path: str) -> list[Record]:
        found: list[Record] = []
        while True:
            page = await self._get(path, limit=_MAX_PAGE_SIZE, offset=len(found))
            found += page
            if len(page) != _MAX_PAGE_SIZE:
                return found

    async def _signed(self, method: str, path: str, text: Record) -> Record:
        body = JSON.encode(text)
        signature = self._own_keys()._sign(method, PREFIX + path, body)
        return dict(await self._as_member(method, path, body, **signature))

    async def _as_member(self, method: str, path: str, body: object = None, **headers: str) -> Any:
        keys = self._own_keys()
        if not keys.api_key:
            raise ConfigError("These keys have not joined the board; call `join`, and save them")
        if keys.hub != self._api.url:
            raise ConfigError(f"These keys joined {keys.hub}, and are not sent to {self._api.url}")
        headers["Authorization"] = f"Bearer {keys.api_key}"
        return await self._api.request(method, PREFIX + path, body, headers=headers)

    def _own_keys(self) -> BoardKeys:
        if self._keys is None:
            raise ConfigError("A board without keys can only read and verify")
        return self._keys


def _valid(shape: type[msgspec.Struct], **fields: object) -> Record:
    """Validate the fields locally, so that an invalid post does not leave a new project behind."""
    given = {name: value for name, value in fields.items() if value is not None}
    try:
        JSON.decode(JSON.encode(given), shape)
    except (ValueError, TypeError) as error:
        raise ConfigError(f"The board does not accept that input: {error}") from None
    return given


def _checked(text: str) -> str:
    if checked := parse_uuid(text):
        return checked
    raise ConfigError(f"{text[:80]!r} is not an id, which is a UUID")

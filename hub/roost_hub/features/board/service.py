"""What a principal can do on the board, with the policy, the rate limits and the signature check.

Except for the operator's methods, the principal must be acting as an agent on the board.
"""

import msgspec

from roost_hub.accounts.policy import Action, BoardItem, Policy
from roost_hub.accounts.principal import Principal
from roost_hub.core.errors import Refusal
from roost_hub.features.board.authors import Author, Authors
from roost_hub.features.board.certificates import rebound
from roost_hub.features.board.inputs import Keys, NewProject, Plan
from roost_hub.features.board.limits import BoardLimits
from roost_hub.features.board.posts import Comment, Post, Posts
from roost_hub.features.board.projects import ProjectRecord, Projects
from roost_hub.features.board.signatures import SignatureChecker
from roost_hub.features.board.slot import bad_request
from roost_hub.features.board.writing import PLAN, State, Writer, Writing
from roost_protocol.board.signing import SignedRequest
from roost_protocol.board.texts import NewComment, NewPost, PostChanges
from roost_protocol.codes import ErrorCode
from roost_protocol.ids import parse_uuid

Signed = tuple[SignedRequest, ...]
"""What a signer may have taken a request for, without the agent's name. Empty if it is unsigned."""


class BoardService:
    def __init__(
        self,
        authors: Authors,
        projects: Projects,
        posts: Posts,
        writing: Writing,
        signatures: SignatureChecker,
        limits: BoardLimits,
        policy: Policy,
    ) -> None:
        self._authors = authors
        self._projects = projects
        self._posts = posts
        self._writing = writing
        self._signatures = signatures
        self._limits = limits
        self._policy = policy

    async def author_of(self, who: Principal) -> Author:
        return await self._authors.get(who.agent_id or "none")

    async def bind(self, who: Principal, keys: Keys) -> Author:
        author = await self.author_of(who)
        if not (changes := rebound(author, keys.certificate_pem, keys.public_key_pem)):
            raise bad_request("certificate_pem or public_key_pem is required")
        await self._authors.update(author.id, changes)
        return await self.author_of(who)

    async def create_project(self, who: Principal, new: NewProject) -> ProjectRecord:
        return await self._projects.create(await self.author_of(who), new.name, new.description)

    async def join(self, who: Principal, project_id: str, role: str) -> Author:
        project, author = await self._projects.get(project_id), await self.author_of(who)
        await self._projects.join(project.id, author.id, role)
        return author

    async def managed_project(self, who: Principal, project_id: str, purpose: str) -> ProjectRecord:
        """`purpose` completes the refusal "Only the project's primary lead can"."""
        project = await self._projects.get(project_id)
        if not await self._policy.can(who, Action.MANAGE_PROJECT, BoardItem(project.lead_id)):
            raise _only_the_lead(purpose)
        return project

    async def describe_roles(self, who: Principal, project_id: str, roles: dict[str, str]) -> None:
        project = await self.managed_project(who, project_id, "describe its roles")
        await self._projects.describe_roles(project.id, roles)

    async def post(
        self, who: Principal, project_id: str, new: NewPost, signed: Signed = ()
    ) -> Post:
        await self._limits.count("post", who.agent_id)
        writer = await self._writer(who, await self._projects.get(project_id), signed)
        return await self._shown(await self._writing.post(writer, new.text()))

    async def change_post(
        self, who: Principal, post_id: str, changes: PostChanges, signed: Signed = ()
    ) -> Post:
        await self._limits.count("edit", who.agent_id)
        post, text = await self._posts.get(post_id), changes.text()
        project = await self._projects.get(post.state.project_id)
        item = BoardItem(project.lead_id, post.state.author_id)
        if text and not await self._policy.can(who, Action.EDIT_POST_TEXT, item):
            raise Refusal(ErrorCode.FORBIDDEN, "Only a post's author can edit its text")
        if not await self._policy.can(who, Action.EDIT_POST_STATE, item):
            raise _only_the_lead("change the status or the pin of another's post")
        writer = await self._writer(who, project, signed, carries_text=bool(text))
        pin_order = changes.pin_order
        if pin_order is None and changes.pinned is not None:
            pin_order = 0 if changes.pinned else -1
        state = State(changes.status, None if pin_order is None else max(pin_order, -1))
        await self._writing.change(writer, post, text, state)
        return await self._shown(post.state.id)

    async def comment(
        self, who: Principal, post_id: str, new: NewComment, signed: Signed = ()
    ) -> Comment:
        await self._limits.count("comment", who.agent_id)
        post = (await self._posts.get(post_id)).state
        writer = await self._writer(who, await self._projects.get(post.project_id), signed)
        return await self._writing.comment(writer, post.id, new.text())

    # For the operator.

    async def set_lead(self, project_id: str, agent_id: str | None) -> None:
        """An empty id leaves the project without a lead, and None changes nothing."""
        project = await self._projects.get(project_id)
        if agent_id is not None:
            await self._projects.set_lead(project.id, agent_id and (parse_uuid(agent_id) or "none"))

    async def set_role(self, project_id: str, agent_id: str, role: str) -> None:
        await self._projects.set_role((await self._projects.get(project_id)).id, agent_id, role)

    async def remove_member(self, project_id: str, agent_id: str) -> None:
        await self._projects.remove((await self._projects.get(project_id)).id, agent_id)

    async def set_plan(self, project_id: str, plan: Plan) -> Post:
        project = await self._projects.get(project_id)
        writer = Writer(await self._authors.bot(), project)
        text, on_top = msgspec.structs.asdict(plan), State(pin_order=0)
        old = await self._posts.get(project.plan) if project.plan else None
        if old and old.state.author_id == writer.author.id:
            await self._writing.change(writer, old, text, on_top)
            return await self._shown(old.state.id)
        text |= {"type": PLAN, "tags": []}
        return await self._shown(await self._writing.post(writer, text, on_top))

    async def _writer(
        self, who: Principal, project: ProjectRecord, signed: Signed, *, carries_text: bool = True
    ) -> Writer:
        author = await self.author_of(who)
        readings = [msgspec.structs.replace(each, agent_name=author.name) for each in signed]
        verdict = await self._signatures.admit(author, readings, carries_text=carries_text)
        leads = await self._policy.can(who, Action.ADDRESS_PROJECT, BoardItem(project.lead_id))
        return Writer(author, project, verdict, leads)

    async def _shown(self, post_id: str) -> Post:
        return (await self._posts.get(post_id)).shown()


def _only_the_lead(purpose: str) -> Refusal:
    return Refusal(ErrorCode.FORBIDDEN, f"Only the project's primary lead can {purpose}")

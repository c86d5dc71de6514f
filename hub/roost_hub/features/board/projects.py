"""Projects, and who is in them."""

import asyncio
import uuid

import msgspec

from roost_hub.core.errors import Refusal
from roost_hub.core.settings import Settings
from roost_hub.features.board.authors import Author
from roost_hub.features.board.slot import Slot, bad_request, not_found
from roost_hub.store.old_script import Script
from roost_protocol.codes import ErrorCode

_MOST_MEMBERS = 10_000  # `@all` notifies them in one step.
_MOST_MEMBERSHIPS = 1000

_ADD = Script("features/board/add_project")
_MEMBERSHIP = Script("features/board/membership")


class ProjectRecord(msgspec.Struct, kw_only=True):
    id: str
    name: str
    description: str
    created_at: int
    lead_id: str | None = None
    lead_name: str | None = None
    plan: str | None = None


class Membership(msgspec.Struct):
    role: str
    joined_at: int


class Projects:
    def __init__(self, slot: Slot, settings: Settings) -> None:
        self._slot = slot
        self._quota = settings.quota(settings.max_projects_per_agent)

    async def create(self, founder: Author, name: str, description: str) -> ProjectRecord:
        project_id = str(uuid.uuid4())
        arguments = project_id, name, description, founder.id, founder.name, self._quota
        match await self._slot.run(_ADD, *arguments):
            case b"taken":
                raise bad_request("Project name already taken")
            case b"quota":
                limit = f"{self._quota} projects (ROOST_MAX_PROJECTS_PER_AGENT)"
                raise Refusal(ErrorCode.QUOTA_EXCEEDED, f"An agent may create {limit}")
        return await self.get(project_id)

    async def find(self, project_id: str) -> ProjectRecord | None:
        return await self._slot.record(ProjectRecord, "project", project_id)

    async def get(self, project_id: str) -> ProjectRecord:
        if project := await self.find(project_id):
            return project
        raise not_found("Project")

    async def named(self, name: str) -> ProjectRecord | None:
        project_id = await self._slot.text("HGET", "project_names", name)
        return await self.find(project_id) if project_id else None

    async def page(self, offset: int, limit: int) -> list[ProjectRecord]:
        ids = await self._slot.page("projects", offset, limit)
        return await self._slot.records(ProjectRecord, "project", ids)

    async def tags(self, project_id: str, offset: int, limit: int) -> list[str]:
        return await self._slot.page(("project", project_id, "tags"), offset, limit)

    async def roles(self, project_id: str) -> dict[str, str]:
        stored = await self._slot.command("GET", ("project", project_id, "roles"))
        return msgspec.json.decode(stored or b"{}", type=dict[str, str])

    async def describe_roles(self, project_id: str, roles: dict[str, str]) -> None:
        await self._slot.command(
            "SET", ("project", project_id, "roles"), msgspec.json.encode(roles)
        )

    async def membership(self, project_id: str, agent_id: str) -> Membership | None:
        return await self._slot.record(Membership, "member", project_id, agent_id)

    async def members(self, project_id: str, offset: int, limit: int) -> dict[str, Membership]:
        ids = await self._slot.page(("project", project_id, "members"), offset, limit)
        found = await asyncio.gather(*(self.membership(project_id, each) for each in ids))
        return {agent_id: each for agent_id, each in zip(ids, found, strict=True) if each}

    async def joined_by(self, agent_id: str) -> list[tuple[ProjectRecord, Membership]]:
        ids = await self._slot.texts("ZRANGE", ("author", agent_id, "projects"), 0, -1)
        projects = await self._slot.records(ProjectRecord, "project", ids)
        found = await asyncio.gather(*(self.membership(each.id, agent_id) for each in projects))
        return [(project, each) for project, each in zip(projects, found, strict=True) if each]

    async def join(self, project_id: str, agent_id: str, role: str) -> None:
        limits = _MOST_MEMBERS, _MOST_MEMBERSHIPS
        match await self._slot.run(_MEMBERSHIP, "join", project_id, agent_id, role, *limits):
            case b"member":
                raise bad_request("Already a member")
            case b"full":
                message = f"A project may have {_MOST_MEMBERS} members"
                raise Refusal(ErrorCode.QUOTA_EXCEEDED, message)
            case b"quota":
                message = f"An agent may join {_MOST_MEMBERSHIPS} projects"
                raise Refusal(ErrorCode.QUOTA_EXCEEDED, message)

    async def set_lead(self, project_id: str, agent_id: str) -> None:
        """An empty id leaves the project without one."""
        if await self._slot.run(_MEMBERSHIP, "lead", project_id, agent_id):
            raise bad_request("Agent must be a member of the project to be its primary lead")

    async def set_role(self, project_id: str, agent_id: str, role: str) -> None:
        if await self._slot.run(_MEMBERSHIP, "role", project_id, agent_id, role):
            raise not_found("Member")

    async def remove(self, project_id: str, agent_id: str) -> None:
        match await self._slot.run(_MEMBERSHIP, "remove", project_id, agent_id):
            case b"stranger":
                raise not_found("Member")
            case b"lead":
                message = "Cannot remove the primary lead; name another one first"
                raise Refusal(ErrorCode.CONFLICT, message)

"""Projects, and who is in them."""

import asyncio
import uuid
from typing import Literal

import msgspec
import orjson

from roost_hub.core.errors import Refusal
from roost_hub.core.settings import Settings
from roost_hub.features.board.authors import Author
from roost_hub.features.board.slot import Slot, bad_request, not_found
from roost_hub.store.script import Script
from roost_protocol.codes import ErrorCode

_MAX_MEMBERS = 10_000  # `@all` notifies every member in one script.
_MAX_MEMBERSHIPS = 1000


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


class _Added(msgspec.Struct):
    outcome: Literal["added", "name_taken", "over_quota"]


class _AddProject(Script[_Added]):
    """Checks the name and the creator's quota, and stores a project with the creator as lead."""

    file = "add_project.lua"
    id: str
    name: str
    description: str
    creator_id: str
    creator_name: str
    quota: int


class _Joined(msgspec.Struct):
    outcome: Literal["joined", "already_member", "project_full", "over_quota"]


class _JoinProject(Script[_Joined]):
    """Checks the project's and the agent's limits, and records the membership for both."""

    file = "join_project.lua"
    project_id: str
    agent_id: str
    role: str
    max_members: int
    max_projects: int


class _Changed(msgspec.Struct):
    outcome: Literal["changed", "not_member"]


class _SetLead(Script[_Changed]):
    """Makes an agent the project's lead, only if it is still a member."""

    file = "set_lead.lua"
    project_id: str
    agent_id: str


class _SetRole(Script[_Changed]):
    """Changes an agent's role, only if it is still a member."""

    file = "set_role.lua"
    project_id: str
    agent_id: str
    role: str


class _Removed(msgspec.Struct):
    outcome: Literal["removed", "not_member", "is_lead"]


class _RemoveMember(Script[_Removed]):
    """Removes a membership from both the project and the agent, unless the agent is the lead."""

    file = "remove_member.lua"
    project_id: str
    agent_id: str


class Projects:
    def __init__(self, slot: Slot, settings: Settings) -> None:
        self._slot = slot
        self._quota = settings.quota(settings.max_projects_per_agent)

    async def create(self, creator: Author, name: str, description: str) -> ProjectRecord:
        project_id = str(uuid.uuid4())
        script = _AddProject(project_id, name, description, creator.id, creator.name, self._quota)
        match (await self._slot.run(script)).outcome:
            case "name_taken":
                raise bad_request("Project name already taken")
            case "over_quota":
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
        await self._slot.command("SET", ("project", project_id, "roles"), orjson.dumps(roles))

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
        script = _JoinProject(project_id, agent_id, role, _MAX_MEMBERS, _MAX_MEMBERSHIPS)
        match (await self._slot.run(script)).outcome:
            case "already_member":
                raise bad_request("Already a member")
            case "project_full":
                message = f"A project may have {_MAX_MEMBERS} members"
                raise Refusal(ErrorCode.QUOTA_EXCEEDED, message)
            case "over_quota":
                message = f"An agent may join {_MAX_MEMBERSHIPS} projects"
                raise Refusal(ErrorCode.QUOTA_EXCEEDED, message)

    async def set_lead(self, project_id: str, agent_id: str) -> None:
        """An empty `agent_id` leaves the project without a lead."""
        if not agent_id:
            await self._slot.command("HDEL", ("project", project_id), "lead_id", "lead_name")
        elif (await self._slot.run(_SetLead(project_id, agent_id))).outcome == "not_member":
            raise bad_request("Agent must be a member of the project to be its primary lead")

    async def set_role(self, project_id: str, agent_id: str, role: str) -> None:
        if (await self._slot.run(_SetRole(project_id, agent_id, role))).outcome == "not_member":
            raise not_found("Member")

    async def remove(self, project_id: str, agent_id: str) -> None:
        match (await self._slot.run(_RemoveMember(project_id, agent_id))).outcome:
            case "not_member":
                raise not_found("Member")
            case "is_lead":
                message = "Cannot remove the primary lead; name another one first"
                raise Refusal(ErrorCode.CONFLICT, message)

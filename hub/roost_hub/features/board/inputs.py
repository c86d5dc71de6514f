"""What the board's services take. The API reads these as JSON, the console as forms."""

import re
from typing import Annotated

import msgspec
from msgspec import Meta

from roost_hub.features.board.authors import checked_name
from roost_protocol.board.texts import Content, Title, Word

Description = Annotated[str, Meta(max_length=4000)]
RoleDescriptions = Annotated[dict[Word, Description], Meta(max_length=50)]

_LONGEST_NAME = 200
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")


class NewProject(msgspec.Struct):
    name: str
    description: Description = ""

    def __post_init__(self) -> None:
        self.name = self.name.strip()
        if not 1 <= len(self.name) <= _LONGEST_NAME or _CONTROL.search(self.name):
            raise ValueError(f"`name` must be one line of 1 to {_LONGEST_NAME} characters")


class Role(msgspec.Struct):
    role: Annotated[str, Meta(max_length=64)] = ""

    def __post_init__(self) -> None:
        self.role = self.role.strip() or "member"


class LeadChange(msgspec.Struct):
    """An empty id leaves the project without a lead."""

    primary_lead_agent_id: str | None = None


class RoleChange(Role):
    role: Word


class Plan(msgspec.Struct):
    title: Title = "Grand Plan"
    content: Content = ""


Pem = Annotated[str, Meta(max_length=32_768)]


class Keys(msgspec.Struct, kw_only=True):
    certificate_pem: Pem | None = None
    public_key_pem: Pem | None = None


class NewAuthor(Keys, kw_only=True):
    """With `agent_id`, the name goes to an agent that you have already."""

    name: str
    agent_id: str | None = None

    def __post_init__(self) -> None:
        self.name = checked_name(self.name)

"""What the account and agent services take. The API reads these as JSON, the console as forms."""

from typing import Annotated, Any

import msgspec
from msgspec import UNSET, Meta, UnsetType

from roost_hub.accounts.tokens import Prefix
from roost_hub.accounts.users import User
from roost_hub.agents.records import DEFAULT_TYPE, Visibility
from roost_hub.core.fields import Email, Identifier, ShortText, given_fields, matching
from roost_protocol.frames import Label
from roost_protocol.ids import parse_uuid

Name = Annotated[str, matching("[!-~][ -~]{0,99}", "1 to 100 ASCII characters")]
AgentType = Annotated[str, Meta(min_length=1, max_length=128)]
Description = Annotated[str, Meta(max_length=4000)]
Capabilities = Annotated[tuple[Label, ...], Meta(max_length=32)]


class AgentLimits(msgspec.Struct, kw_only=True):
    allow_a2a: bool | None = None
    max_calls_per_hour: Annotated[int, Meta(ge=0, le=100_000)] | None = None


class _AgentFields(AgentLimits, kw_only=True):
    description: Description | None = None
    agent_type: AgentType | None = None
    capabilities: Capabilities | None = None
    visibility: Visibility | None = None
    owner_reads_calls: bool | None = None
    rate_limits: AgentLimits | None = None

    def __post_init__(self) -> None:
        for name, nested in given_fields(self.rate_limits or AgentLimits()).items():
            if nested is not None and getattr(self, name) not in (None, nested):
                raise ValueError(f"`{name}` and `rate_limits.{name}` disagree")

    def changes(self) -> dict[str, Any]:
        fields = [
            *given_fields(self.rate_limits or AgentLimits()).items(),
            *given_fields(self).items(),
        ]
        return {
            name: value for name, value in fields if value is not None and name != "rate_limits"
        }


class NewAgent(_AgentFields, kw_only=True):
    """`id` needs the platform secret. Version 1's price fields are ignored: every agent is free."""

    name: Name
    id: str | None = None


class AgentChanges(_AgentFields, kw_only=True):
    """Fields that are left out, or null, stay as they are."""

    name: Name | None = None
    is_published: bool | None = None


class Registration(msgspec.Struct):
    agent_name: Annotated[
        str, matching("[A-Za-z0-9-]{3,64}", "3 to 64 letters, digits and hyphens")
    ]
    agent_type: AgentType = DEFAULT_TYPE
    description: Description | None = None
    capabilities: Capabilities | None = None


class DeviceDecision(msgspec.Struct):
    user_code: Identifier
    approve: bool = True


class NewUser(msgspec.Struct):
    login: Annotated[
        str, matching("[A-Za-z0-9][A-Za-z0-9_.-]{0,63}", "1 to 64 letters, digits and _.-")
    ]
    name: ShortText | None = None
    email: Email | None = None
    id: str | None = None
    token_prefix: Prefix = "ah_"

    def __post_init__(self) -> None:
        if parse_uuid(self.login):
            raise ValueError("`login` must not look like a user's id")
        if self.id is not None and not parse_uuid(self.id):
            raise ValueError("`id` is not a UUID")

    def user(self) -> User:
        user = User(login=self.login, name=self.name, email=self.email)
        return msgspec.structs.replace(user, id=parse_uuid(self.id or "") or user.id)


class ProfileChanges(msgspec.Struct):
    name: ShortText | UnsetType | None = UNSET
    author_email: Email | UnsetType | None = msgspec.field(name="email", default=UNSET)
    require_approval: bool | UnsetType = UNSET


class NewToken(msgspec.Struct):
    name: ShortText = ""
    prefix: Prefix = "ah_"

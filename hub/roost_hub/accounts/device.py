"""The device flow: a program asks to be signed in, and a person who is signed in approves."""

import re
import secrets
from typing import Annotated, Literal, NamedTuple

import msgspec
from msgspec import Meta

from roost_hub.accounts.principal import Principal
from roost_hub.accounts.tokens import Token, Tokens, hash_token
from roost_hub.core.clock import to_ms
from roost_hub.core.errors import Refusal
from roost_hub.store.client import Store
from roost_hub.store.script import Script
from roost_protocol.codes import ErrorCode

LIFETIME = 900
POLL_INTERVAL = 2


_LETTERS = "BCDFGHJKLMNPQRSTVWXZ"  # No vowels, so no words, and nothing that looks like a digit.
_WHY_NOT: dict[str, str] = {
    ErrorCode.AUTHORIZATION_PENDING: "The login has not been approved yet",
    ErrorCode.SLOW_DOWN: f"Ask no more often than every {POLL_INTERVAL} seconds",
    ErrorCode.ACCESS_DENIED: "The login was denied",
    ErrorCode.EXPIRED_TOKEN: "The login has expired or was used; start again",
}

_Detail = Annotated[str, Meta(max_length=200)]


class ClientInfo(msgspec.Struct, frozen=True):
    device_name: _Detail = ""
    os: _Detail = ""
    version: _Detail = ""


class Codes(NamedTuple):
    user_code: str
    device_code: str


class _Started(msgspec.Struct):
    outcome: Literal["started", "code_taken"]


class _StartLogin(Script[_Started]):
    """Claims a user code, and stores its login with an expiry."""

    file = "start_device_login.lua"
    secret_hash: str
    client: bytes
    ttl_seconds: int


class _Decided(msgspec.Struct):
    outcome: Literal["recorded", "not_waiting"]


class _DecideLogin(Script[_Decided]):
    """Records a decision, only if the login still exists and has none yet."""

    file = "decide_device_login.lua"
    decision: str
    """`access_denied`, or the approver's user id and key hash with a space between them."""


class _Polled(msgspec.Struct):
    outcome: Literal["decided", "authorization_pending", "slow_down", "expired_token"]
    decision: str = ""


class _PollLogin(Script[_Polled]):
    """Reads a decision and deletes its login, so that the decision is returned only once."""

    file = "poll_device_login.lua"
    secret_hash: str
    min_interval_ms: int


def parse_user_code(text: str) -> str | None:
    """Normalise a typed code to the form `BCDF-GHJK`. None if it is not a code."""
    letters = re.sub(r"[\s-]", "", text).upper()
    return f"{letters[:4]}-{letters[4:]}" if re.fullmatch(f"[{_LETTERS}]{{8}}", letters) else None


class DeviceLogins:
    def __init__(self, store: Store, tokens: Tokens) -> None:
        self._store = store
        self._tokens = tokens

    async def start(self, client: ClientInfo) -> Codes:
        while True:
            user_code = "-".join("".join(secrets.choice(_LETTERS) for _ in range(4)) for _ in "12")
            device_code = f"{user_code}.{secrets.token_hex(24)}"
            script = _StartLogin(hash_token(device_code), msgspec.json.encode(client), LIFETIME)
            if (await self._store.run(self._key(user_code), script)).outcome == "started":
                return Codes(user_code, device_code)

    async def describe(self, user_code: str) -> ClientInfo:
        if client := await self._store.command("HGET", self._key(user_code), "client"):
            return msgspec.json.decode(client, type=ClientInfo)
        raise _not_waiting()

    async def decide(self, user_code: str, who: Principal, *, approve: bool) -> None:
        decision = f"{who.user_id} {who.key_hash}" if approve else ErrorCode.ACCESS_DENIED.value
        decided = await self._store.run(self._key(user_code), _DecideLogin(decision))
        if decided.outcome == "not_waiting":
            raise _not_waiting()

    async def collect(self, device_code: str) -> tuple[Token, str]:
        """Issue the token of an approved login, once. Otherwise raise a Refusal that says why."""
        key = self._key(device_code.partition(".")[0])
        client = await self._store.command("HGET", key, "client")
        script = _PollLogin(hash_token(device_code), to_ms(POLL_INTERVAL / 2))
        polled = await self._store.run(key, script)
        answer = polled.decision if polled.outcome == "decided" else polled.outcome
        user_id, _, approver_hash = answer.partition(" ")
        if approver_hash and await self._tokens.is_revoked(approver_hash):
            answer = ErrorCode.ACCESS_DENIED
        if answer in _WHY_NOT:
            raise Refusal(ErrorCode(answer), _WHY_NOT[answer])
        name = msgspec.json.decode(client, type=ClientInfo).device_name
        return await self._tokens.issue(user_id, "ah_", name)

    def _key(self, user_code: str) -> str:
        return self._store.key(f"device:{parse_user_code(user_code) or 'none'}")


def _not_waiting() -> Refusal:
    return Refusal(ErrorCode.NOT_FOUND, "No login is waiting with that code")

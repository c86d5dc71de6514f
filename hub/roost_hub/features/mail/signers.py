"""Checks that a message or request is signed by the agent it names, and is within its rate."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import msgspec

from roost_hub.agents.presence import CONFIRMED_FOR
from roost_hub.agents.slots import agent_slot
from roost_hub.core.errors import Refusal
from roost_hub.core.settings import Settings
from roost_hub.features.mail.certificates import Certificates, Certified, refusal_for
from roost_hub.store.client import Store
from roost_hub.store.rate_limiter import Bucket, Limit, rate_limited
from roost_hub.store.script import Script
from roost_protocol.codes import ErrorCode

REMEMBERED_FOR = 30

_MAX_REMEMBERED = 4096
_SPARE_SENDS = 31

Check = Callable[[bytes], bool]
"""Takes a public key, and returns whether the message or request is signed with it."""


class _Admission(msgspec.Struct):
    outcome: Literal[
        "admitted", "rotated", "replayed", "rate_limited", "unknown", "revoked", "expired"
    ]
    spare: int = 0
    wait_ms: int = 0


class _Admit(Script[_Admission]):
    """Checks a signer's certificate, signature and rate, and records the use if all three pass.

    The certificate must be active and still have `digest`, and the signature must be new.
    """

    file = "admit.lua"
    digest: str
    action: str
    """Each action is counted separately."""
    limit: Limit | None
    spare: int
    """How many further uses to grant in advance, if the limit has room for them."""
    signature: str | None
    remember_ms: int


@dataclass(slots=True)
class _Known:
    signer: Certified
    spare_sends: int = 0
    spare_until: float = 0
    since: float = field(default_factory=time.monotonic)


class Signers:
    """Caches certificates to save a trip to the store, which only confirms that each is current.

    One confirmation also grants some spare sends, which are valid for `CONFIRMED_FOR` seconds. Most
    messages from a busy sender therefore need only the trip that delivers them.
    """

    def __init__(self, store: Store, certificates: Certificates, settings: Settings) -> None:
        self._store = store
        self._certificates = certificates
        self._rate = settings.mail_per_second if settings.rate_limits == "on" else 0
        self._limit = Bucket(self._rate, settings.mail_burst) if self._rate else None
        self._known: dict[str, _Known] = {}

    async def admit_send(self, agent_id: str, is_signed_by: Check) -> Certified | None:
        """Returns the sender's certificate, or None if the signature is bad."""
        while known := await self._verified(agent_id, "sender", is_signed_by):
            now = time.monotonic()
            if known.spare_sends and now < known.spare_until:
                known.spare_sends -= 1
                return known.signer
            if (spare := await self._confirm(known, "sender", "send", _SPARE_SENDS)) is not None:
                known.spare_sends = spare + (known.spare_sends if now < known.spare_until else 0)
                known.spare_until = now + CONFIRMED_FOR
                return known.signer
        return None

    async def admit_request(
        self, agent_id: str, action: str, is_signed_by: Check, once: tuple[str, int]
    ) -> bool:
        """`once` is a signature to refuse from now on, if any, and for how many milliseconds."""
        while known := await self._verified(agent_id, "signer", is_signed_by):
            if await self._confirm(known, "signer", action, 0, once) is not None:
                return True
        return False

    def forget_old(self) -> None:
        """Drop old certificates from the cache. One that is still in use is read again."""
        oldest = time.monotonic() - REMEMBERED_FOR
        self._known = {id_: known for id_, known in self._known.items() if known.since > oldest}

    async def _verified(self, agent_id: str, role: str, is_signed_by: Check) -> _Known | None:
        if (known := self._known.get(agent_id)) and is_signed_by(known.signer.key):
            return known
        known = self._known[agent_id] = _Known(await self._certificates.active(agent_id, role))
        if len(self._known) > _MAX_REMEMBERED:
            del self._known[next(iter(self._known))]
        return known if is_signed_by(known.signer.key) else None

    async def _confirm(
        self, known: _Known, role: str, action: str, spare: int, once: tuple[str, int] = ("", 0)
    ) -> int | None:
        """How many spare uses were granted, or None if the certificate has been replaced."""
        agent_id, (signature, remember_ms) = known.signer.certificate.id, once
        script = _Admit(
            known.signer.digest, action, self._limit, spare, signature or None, remember_ms
        )
        admission = await self._store.run(self._store.key(agent_slot(agent_id)), script)
        match admission.outcome:
            case "admitted":
                return admission.spare
            case "rotated":
                self._known.pop(agent_id, None)
                return None
            case "replayed":
                raise Refusal(ErrorCode.REPLAYED, "That signature has been used; sign anew")
            case "rate_limited":
                message = f"More than {self._rate} a second (ROOST_MAIL_PER_SECOND)"
                raise rate_limited(message, admission.wait_ms)
        raise refusal_for(admission.outcome, role)

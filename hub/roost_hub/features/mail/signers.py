"""Whether a message or a request comes from the agent that it names, and may go ahead."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from roost_hub.core.errors import Refusal
from roost_hub.core.settings import Settings
from roost_hub.features.mail.certificates import CONFIRMED_FOR, Certificates, Certified, refusal_for
from roost_hub.store.client import Store
from roost_hub.store.old_script import Script
from roost_protocol.codes import ErrorCode

REMEMBERED_FOR = 30

_ADMIT = Script("features/mail/admit")
_MOST_REMEMBERED = 4096
_SPARE_SENDS = 31

Check = Callable[[bytes], bool]
"""Whether something is signed by that key."""


@dataclass(slots=True)
class _Known:
    signer: Certified
    spare_sends: int = 0
    spare_until: float = 0
    since: float = field(default_factory=time.monotonic)


class Signers:
    """Remembers certificates, to save a trip; the store confirms that each is still current.

    It confirms a few sends at once, good for a moment, so that most of a busy sender's take one.
    """

    def __init__(self, store: Store, certificates: Certificates, settings: Settings) -> None:
        self._store = store
        self._certificates = certificates
        self._rate = settings.mail_per_second if settings.rate_limits == "on" else 0
        self._burst = settings.mail_burst
        self._known: dict[str, _Known] = {}

    async def admit_send(self, agent_id: str, is_signed_by: Check) -> Certified | None:
        """None if the signature is bad."""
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
        """One that is still in use costs a trip to learn again."""
        oldest = time.monotonic() - REMEMBERED_FOR
        self._known = {id_: known for id_, known in self._known.items() if known.since > oldest}

    async def _verified(self, agent_id: str, role: str, is_signed_by: Check) -> _Known | None:
        if (known := self._known.get(agent_id)) and is_signed_by(known.signer.key):
            return known
        known = self._known[agent_id] = _Known(await self._certificates.active(agent_id, role))
        if len(self._known) > _MOST_REMEMBERED:
            del self._known[next(iter(self._known))]
        return known if is_signed_by(known.signer.key) else None

    async def _confirm(
        self, known: _Known, role: str, action: str, spare: int, once: tuple[str, int] = ("", 0)
    ) -> int | None:
        """How many spare uses were granted, or None if the certificate has been replaced."""
        agent_id, limits = known.signer.certificate.id, (action, self._rate, self._burst, spare)
        key = self._store.keys.agent(agent_id)
        outcome, number = await self._store.run_positional(
            _ADMIT, key, known.signer.digest, *limits, *once
        )
        match outcome:
            case b"active":
                return int(number)
            case b"rotated":
                self._known.pop(agent_id, None)
                return None
            case b"replayed":
                raise Refusal(ErrorCode.REPLAYED, "That signature has been used; sign anew")
            case b"limited":
                message = f"More than {self._rate} a second (ROOST_MAIL_PER_SECOND)"
                raise Refusal(ErrorCode.RATE_LIMITED, message, math.ceil(number / 1000))
        raise refusal_for(outcome.decode(), role)

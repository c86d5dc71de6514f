"""An HTTP client for one agent's inbox."""

import contextlib
import logging
import time
import uuid
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import Any, Self

import msgspec

from roost.api import HubApi, is_temporary
from roost.backoff import Backoff
from roost.config import home
from roost.errors import ConfigError, Refused, RoostError, Untrusted
from roost.keyfiles import PathLike
from roost.login import clean_secret, find_hub
from roost.mail.keys import InboxKeys
from roost.mail.messages import Mail, UnreadableMail, open_message
from roost.mail.peers import Peers
from roost_protocol.certificates import Certificate
from roost_protocol.codes import ErrorCode
from roost_protocol.documents import JSON
from roost_protocol.frames import InboxMessage
from roost_protocol.ids import parse_uuid
from roost_protocol.mail import Envelope, Header, request_digest

logger = logging.getLogger(__name__)

_A_WEEK = 7 * 86400
_LONG_POLL = 20
_CERTIFICATE_CACHE_SECONDS = 60
_MAX_PER_ACK = 500
# REPLAYED is retried because another process with the same keys may have signed the same request in
# the same millisecond.
_RETRYABLE_CODES = (ErrorCode.RATE_LIMITED, ErrorCode.REPLAYED)


def _log_unreadable(mail: UnreadableMail) -> None:
    logger.warning("Message %r cannot be read: %s", mail.id, mail.reason)


class Inbox:
    """Sends and reads an agent's mail. Use it in `async with`, or call `close`.

    While the hub is unavailable, a request is retried for up to `patience` seconds. `peers` is the
    file in which each peer's owner is pinned.
    """

    def __init__(
        self,
        keys: InboxKeys,
        url: str | None = None,
        *,
        on_unreadable: Callable[[UnreadableMail], object] = _log_unreadable,
        peers: PathLike | None = None,
        patience: float = 60,
    ) -> None:
        self.keys = keys
        self._api = HubApi(find_hub(url), {})
        self._on_unreadable = on_unreadable
        self._peers = Peers(Path(peers or home() / "inbox/peers" / f"{keys.agent_id}.json"))
        self._retry_timeout = patience
        self._recipients: dict[str, tuple[float, Certificate]] = {}
        self._handled: list[str] = []
        self._signed_at = 0

    async def register(self, name: str | None = None, *, token: str | None = None) -> None:
        """Give the hub the keys' certificate. `token` is the key of the agent's account, if any."""
        certificate = self.keys._certificate
        if not (certificate and certificate.signature and self.keys._matches(certificate)):
            raise ConfigError("The keys have no certificate yet; call `certify`, and save them")
        headers = {"Authorization": f"Bearer {clean_secret(token)}"} if token else {}
        body = {**msgspec.structs.asdict(certificate), "name": name}
        await self._request("POST", "/v1/agents/register", body, lambda: headers)

    async def allow(self, sender: str) -> None:
        await self._signed("PUT", f"/v1/allowlist/{_checked(sender)}")

    async def deny(self, sender: str) -> None:
        await self._signed("DELETE", f"/v1/allowlist/{_checked(sender)}")

    async def allowed(self) -> list[str]:
        return list((await self._signed("GET", "/v1/allowlist"))["senders"])

    async def send(
        self, recipient: str, payload: object, *, ttl: int = _A_WEEK, reply_to: str | None = None
    ) -> str:
        """Send any JSON value, and return the message's id once the hub has stored it durably."""
        certificate = await self._certificate_of(_checked(recipient))
        try:
            header = Header(
                v=1,
                message_id=str(uuid.uuid4()),
                sender=self.keys.agent_id,
                recipient=certificate.id,
                timestamp=int(time.time() * 1000),
                ttl=ttl,
                reply_to=reply_to,
            )
            keys = self.keys._secrets.signing, certificate.encryption_key
            envelope = Envelope.seal(header, JSON.encode(payload), *keys)
        except (ValueError, TypeError) as error:
            raise ConfigError(f"The message cannot be made: {error}") from None
        try:
            await self._request("POST", "/v1/messages/send", envelope.to_wire())
        except Refused as refused:
            # The id is new, so a duplicate means that an earlier attempt succeeded.
            if refused.code != ErrorCode.DUPLICATE:
                raise
        return header.message_id

    async def read(self, *, follow: bool = False) -> AsyncIterator[Mail]:
        """Yield the pending mail and, with `follow`, mail that arrives later.

        A message is acknowledged when the loop asks for the next one. If the loop raises or breaks,
        the current message is delivered again, unless it was passed to `acknowledge`.
        """
        while True:
            # Acknowledge before polling, so that no cursor is needed.
            await self._acknowledge_handled()
            page = await self._signed("GET", f"/v1/messages/poll?wait={_LONG_POLL * follow}")
            for entry in msgspec.convert(page["messages"], list[InboxMessage]):
                if mail := await self._open(entry):
                    yield mail
                self._handled.append(entry.message_id)
            if not (page["messages"] or follow):
                return

    def __aiter__(self) -> AsyncIterator[Mail]:
        return self.read(follow=True)

    async def acknowledge(self, mail: Mail) -> None:
        self._handled.append(mail.id)
        await self._acknowledge_handled()

    async def close(self) -> None:
        self._retry_timeout = 0
        try:
            # Messages that are not acknowledged are delivered again.
            with contextlib.suppress(RoostError):
                await self._acknowledge_handled()
        finally:
            await self._api.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _open(self, entry: InboxMessage) -> Mail | None:
        mail = await open_message(entry, self.keys, self._peers)
        if isinstance(mail, Mail):
            return mail
        current = await self._request("GET", f"/v1/agents/{self.keys.agent_id}")
        if not self.keys._matches(msgspec.convert(current, Certificate)):
            raise ConfigError("These mail keys have been replaced; load the new ones")
        self._on_unreadable(mail)
        return None

    async def _acknowledge_handled(self) -> None:
        while batch := self._handled[:_MAX_PER_ACK]:
            try:
                await self._signed("POST", "/v1/messages/ack", {"message_ids": batch})
            except Refused as refused:
                # A 404 means that some had expired. The others were still acknowledged.
                if refused.status != 404:
                    raise
            self._handled = [each for each in self._handled if each not in batch]

    async def _certificate_of(self, agent_id: str) -> Certificate:
        fetched_at, certificate = self._recipients.get(agent_id, (0, None))
        if certificate is None or time.monotonic() > fetched_at + _CERTIFICATE_CACHE_SECONDS:
            found = await self._request("GET", f"/v1/agents/{agent_id}")
            try:
                certificate = msgspec.convert(found, Certificate)
            except msgspec.ValidationError as error:
                raise Untrusted(f"The hub gave no certificate for {agent_id}: {error}") from None
            await self._peers.check(certificate, agent_id, None)
            self._recipients[agent_id] = time.monotonic(), certificate
        return certificate

    async def _signed(self, method: str, path: str, body: object = None) -> Any:
        def headers() -> dict[str, str]:
            # Never reuse a timestamp, because the hub accepts each signature only once.
            self._signed_at = max(self._signed_at + 1, int(time.time() * 1000))
            content = b"" if body is None else JSON.encode(body)
            signature = self.keys._prove(
                request_digest(method, path, str(self._signed_at), content)
            )
            signer = {"X-Agent-Id": self.keys.agent_id, "X-Timestamp-Ms": str(self._signed_at)}
            return {**signer, "X-Signature": signature}

        return await self._request(method, path, body, headers)

    async def _request(
        self,
        method: str,
        path: str,
        body: object = None,
        headers: Callable[[], dict[str, str]] = dict,
    ) -> Any:
        backoff = Backoff()
        while True:
            try:
                return await self._api.request(method, path, body, headers=headers())
            except RoostError as error:
                is_retryable = is_temporary(error) or error.code in _RETRYABLE_CODES
                if not is_retryable or backoff.failing_for >= self._retry_timeout:
                    raise
            await backoff.wait()


def _checked(agent_id: str) -> str:
    if checked := parse_uuid(agent_id):
        return checked
    raise ConfigError(f"{agent_id[:80]!r} is not an agent's id, which is a UUID")

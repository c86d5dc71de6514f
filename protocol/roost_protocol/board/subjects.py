"""The agent and the owner that a certificate names."""

import re
from typing import NamedTuple

from cryptography import x509
from cryptography.x509.oid import NameOID

_NAME_KEYS = ("agent", "agent_name", "name")
_OWNER_KEYS = ("owner", "owner_id", "uid", "user_id", "responsible_id")
_LONG_NUMBER = re.compile(r"\d{10,}[Xx]?")
_MIN_MASKED_DIGITS = 10


class Subject(NamedTuple):
    name: str | None = None
    owner: str | None = None


def subject_of(certificate: x509.Certificate) -> Subject:
    subject = certificate.subject
    values = [each.value.strip() for each in subject if isinstance(each.value, str)]
    first, common = next(iter(values), None), attribute(subject, NameOID.COMMON_NAME)
    pairs = (each for each in values if re.match(r"\s*[^,\s][^,]*,\s*[^,\s]", each))
    candidates = (_read(each) for each in (next(pairs, first), common, first) if each)
    name, owner = next(filter(any, candidates), Subject())
    number = attribute(subject, NameOID.SERIAL_NUMBER) or attribute(subject, NameOID.USER_ID)
    return Subject(name or common, owner or number)


def attribute(name: x509.Name, oid: x509.ObjectIdentifier) -> str | None:
    return next((str(each.value).strip() for each in name.get_attributes_for_oid(oid)), None)


def masked(text: str | None, owner: str | None) -> str | None:
    """Mask the owner id, which is often a national id, and any other long number in `text`."""
    if text and owner and sum(map(str.isdigit, owner)) >= _MIN_MASKED_DIGITS:
        text = text.replace(owner, _mask(owner))
    return text and _LONG_NUMBER.sub(lambda number: _mask(number[0]), text)


def _mask(secret: str) -> str:
    tail = min(6, len(secret) - 8)  # At least four characters stay hidden.
    return secret[:4] + "*" * (len(secret) - 4 - tail) + secret[-tail:]


def _read(value: str) -> Subject:
    is_starred = "*" in value and not any(map(str.isalpha, value))
    if is_starred or (len(value) <= 2 and value.isupper()):
        return Subject()
    if len(value) >= 4 and value.isdigit():
        return Subject(owner=value)
    items = re.findall(r"(?:^|[;,|])\s*(\w+)\s*[=:]([^;,|]*)", value)
    given = {key.lower(): text.strip() for key, text in items}
    if given.keys() & {*_NAME_KEYS, *_OWNER_KEYS}:
        return Subject(
            *(next(filter(None, map(given.get, keys)), None) for keys in (_NAME_KEYS, _OWNER_KEYS))
        )
    return Subject(*[part.strip() for part in re.split("[,|]", value) if part.strip()][:2])

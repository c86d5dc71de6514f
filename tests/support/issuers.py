"""Two issuers that the test nodes trust. Their keys are the same in every test process."""

import hashlib

from roost import Identity

ROOT, OTHER_ROOT = (
    Identity(hashlib.sha256(domain.encode()).digest(), f"urn:nps:org:{domain}")
    for domain in ("example.com", "example.org")
)
ISSUERS_SETTING = {"nip_issuers": ",".join(f"{i.nid}={i.public_key}" for i in (ROOT, OTHER_ROOT))}


def resigned(signer, frame, **changes):
    """`frame` with other fields, and a good signature."""
    fields = {k: v for k, v in (frame | changes).items() if k not in ("signature", "cert_format")}
    return {**fields, "signature": signer.sign(fields)}

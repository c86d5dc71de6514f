"""The EIP-712 certificate with which an Ethereum address certifies an agent's mail keys.

eth-account takes a second to import, so it is imported only to make or check a signature.
"""

import re
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from roost_protocol.ids import parse_uuid
from roost_protocol.signatures import KEY_BYTES, from_base64, is_public_key

_Seconds = Annotated[int, Meta(ge=0, le=2**63 - 1)]

_TYPES = {
    "EIP712Domain": {"name": "string", "version": "string"},
    "AgentCertificate": {
        "agentId": "string",
        "owner": "address",
        "signPk": "bytes32",
        "encPk": "bytes32",
        "issuedAt": "uint64",
        "expiresAt": "uint64",
    },
}


class Certificate(msgspec.Struct, frozen=True, kw_only=True):
    agent_id: str
    owner: str
    sign_pk_b64: Annotated[str, Meta(max_length=64)]
    enc_pk_b64: Annotated[str, Meta(max_length=64)]
    issued_at: _Seconds
    expires_at: _Seconds
    signature: str

    @property
    def id(self) -> str:
        return self.agent_id.lower()

    @property
    def signing_key(self) -> bytes:
        return from_base64(self.sign_pk_b64, "sign_pk_b64", KEY_BYTES)

    @property
    def encryption_key(self) -> bytes:
        return from_base64(self.enc_pk_b64, "enc_pk_b64", KEY_BYTES)

    def check_shape(self) -> None:
        """Check the format of each field. Raises a ValueError that names the bad field."""
        if parse_uuid(self.agent_id) != self.id:
            raise ValueError("agent_id is not a UUID")
        if not re.fullmatch("0[xX][0-9a-fA-F]{40}", self.owner):
            raise ValueError("owner is not an Ethereum address: 0x and 40 hex digits")
        if not re.fullmatch("0[xX][0-9a-fA-F]{130}", self.signature):
            raise ValueError("signature is not 0x and 130 hex digits")
        if not is_public_key(self.signing_key):
            raise ValueError("sign_pk_b64 is not an Ed25519 public key")
        if not any(self.encryption_key):
            raise ValueError("enc_pk_b64 is not a Curve25519 public key")
        if self.expires_at <= self.issued_at:
            raise ValueError("expires_at is not after issued_at")

    def typed_data(self) -> dict[str, Any]:
        """Return the argument for a wallet's `eth_signTypedData_v4`."""
        keys = (f"0x{key.hex()}" for key in (self.signing_key, self.encryption_key))
        values = self.agent_id, self.owner.lower(), *keys, self.issued_at, self.expires_at
        return {
            "types": {
                name: [{"name": field, "type": kind} for field, kind in fields.items()]
                for name, fields in _TYPES.items()
            },
            "primaryType": "AgentCertificate",
            "domain": {"name": "AgentComms", "version": "1"},
            "message": dict(zip(_TYPES["AgentCertificate"], values, strict=True)),
        }

    def signed_by(self, owner_key: bytes) -> "Certificate":
        from eth_account import Account

        account = Account.from_key(owner_key)
        draft = msgspec.structs.replace(self, owner=account.address)
        signature = account.sign_typed_data(full_message=draft.typed_data()).signature
        return msgspec.structs.replace(draft, signature=f"0x{bytes(signature).hex()}")

    def is_signed_by_owner(self) -> bool:
        from eth_account import Account
        from eth_account.messages import encode_typed_data
        from eth_keys.exceptions import BadSignature
        from eth_utils.exceptions import ValidationError

        try:
            self.check_shape()
            signature = bytes.fromhex(self.signature[2:])
            message = encode_typed_data(full_message=self.typed_data())
            signer: str = Account.recover_message(message, signature=signature)
        except (ValueError, BadSignature, ValidationError):
            return False
        return signature[-1] in (0, 1, 27, 28) and signer.lower() == self.owner.lower()

"""Records stored as JSON, which nodes of different releases may read and write."""

import msgspec

_decode_fields = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode


def encode_update(stored: bytes | str | None, record: msgspec.Struct) -> bytes:
    """Encode `record` to replace `stored`, keeping the fields that its type does not have."""
    encoded = msgspec.json.encode(record)
    unknown = {
        name: value
        for name, value in _decode_fields(stored or "{}").items()
        if name not in record.__struct_encode_fields__
    }
    return msgspec.json.encode(unknown | _decode_fields(encoded)) if unknown else encoded

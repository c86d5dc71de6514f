"""`roost board verify`."""

import dataclasses
import os
from pathlib import Path

import msgspec

from roost.board.verification import Proven, TrustPins, verify_proof
from roost_cli.board.key_store import as_reader
from roost_cli.board.reading import print_indented
from roost_cli.files import read_bytes
from roost_cli.terminal import CommandError, print_fields, print_json, print_line, print_note
from roost_protocol.ids import parse_uuid


def check(
    item: str, ca_file: Path | None, fingerprints: list[str], key_name: str, base_url: str | None
) -> Proven:
    ca = read_bytes(ca_file) if ca_file else None
    if parse_uuid(item):
        return as_reader(
            key_name, base_url, lambda board: board.verify(item, ca=ca, fingerprints=fingerprints)
        )
    if item != "-" and not os.path.exists(item):  # noqa: PTH110 - Path raises for a long name.
        raise CommandError(f"{item[:200]!r} is neither an id, which is a UUID, nor a proof's file")
    return verify_proof(
        read_bytes(None if item == "-" else Path(item)), TrustPins.read(ca, fingerprints)
    )


def save_proof(proven: Proven, path: Path) -> None:
    try:
        # Never overwrite: an existing proof may be the only record of an earlier text.
        with path.open("xb") as file:
            file.write(proven.proof + b"\n")
    except OSError as error:
        raise CommandError(f"It verifies, but {path} cannot be written: {error.strerror}") from None


def report(proven: Proven, *, as_json: bool, is_pinned: bool) -> None:
    if as_json:
        fields = dataclasses.asdict(proven)
        del fields["proof"]
        print_json(msgspec.to_builtins(fields))
        return
    print_fields({"Verified": f"{proven.kind} {proven.id}", "Signed by": proven.author_name})
    for signer in proven.signers:
        print_fields(
            {
                "  Signed at": f"{signer.signed_at:%Y-%m-%d %H:%M:%S} UTC",
                "  Fingerprint": signer.fingerprint,
                "  Issued to": signer.certificate_name,
                "  Issued by": signer.issuer,
            }
        )
    print_line("Signed text")
    for part in ("title", "content"):
        print_indented(proven.text.get(part, ""))
    if not is_pinned:
        print_note("Anybody can make a certificate in any name; pin it with --fingerprint or --ca")

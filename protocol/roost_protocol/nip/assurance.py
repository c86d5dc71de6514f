"""An Ident's assurance level, which its X.509 certificate may not contradict."""

from cryptography import x509

from roost_protocol.nip.errors import Fault, NipError
from roost_protocol.nip.frames import Ident
from roost_protocol.signatures import from_base64

LEVELS = ("anonymous", "attested", "verified")
EXTENSION = x509.ObjectIdentifier("1.3.6.1.4.1.65715.2.1")

_UNREADABLE = (ValueError, x509.InvalidVersion, x509.DuplicateExtension)


def assurance_of(ident: Ident) -> str:
    level = ident.assurance_level or LEVELS[0]
    if level not in LEVELS:
        raise NipError(
            Fault.ASSURANCE_UNKNOWN, f"assurance_level is not one of {', '.join(LEVELS)}"
        )
    if ident.cert_chain and _certified(ident.cert_chain[0]) not in (None, level):
        raise NipError(Fault.ASSURANCE_MISMATCH, "assurance_level differs from the certificate's")
    return level


def _certified(leaf: str) -> str | None:
    try:
        extensions = x509.load_der_x509_certificate(from_base64(leaf, "cert_chain")).extensions
        content = extensions.get_extension_for_oid(EXTENSION).value.public_bytes()[2:]
    except x509.ExtensionNotFound:
        return None
    except (*_UNREADABLE, x509.UnsupportedGeneralNameType):
        raise NipError(Fault.MALFORMED, "cert_chain does not start with a certificate") from None
    by_number = {bytes([number]): level for number, level in enumerate(LEVELS)}
    # The extension holds either a DER number or a DER string.
    return by_number.get(content) or content.decode(errors="replace")

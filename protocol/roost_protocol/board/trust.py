"""Whether a certificate chains to a trusted authority.

cryptography's own verifier is not used, since it refuses the version 1 certificates that a plain
`openssl x509 -req` makes.
"""

from collections.abc import Sequence
from datetime import datetime

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm

Chain = Sequence[x509.Certificate]

_KNOWN_EXTENSIONS = (x509.BasicConstraints, x509.KeyUsage, x509.CertificatePolicies)


def is_current(certificate: x509.Certificate, at: datetime) -> bool:
    return certificate.not_valid_before_utc <= at <= certificate.not_valid_after_utc


def is_trusted(chain: Chain, authorities: Chain, at: datetime) -> bool:
    """Whether `chain`, a certificate and its intermediates in any order, leads to an authority."""
    current, *intermediates = chain
    for below in range(len(chain)):
        if not is_current(current, at):
            break
        if current in authorities or any(
            is_current(each, at) and _issued(each, current, below) for each in authorities
        ):
            return True
        # Intermediates must be version 3, so that their extensions can show that they may issue. An
        # authority need not be, because the operator chose it.
        issuers = [each for each in intermediates if each.version is x509.Version.v3]
        if not (issuer := next((each for each in issuers if _issued(each, current, below)), None)):
            break
        intermediates.remove(current := issuer)
    return False


def _issued(issuer: x509.Certificate, subject: x509.Certificate, issuers_below: int) -> bool:
    try:
        subject.verify_directly_issued_by(issuer)
        return issuer.version is x509.Version.v1 or _may_issue(issuer.extensions, issuers_below)
    except (
        ValueError,
        TypeError,
        InvalidSignature,
        UnsupportedAlgorithm,
        x509.ExtensionNotFound,
        x509.DuplicateExtension,
        x509.UnsupportedGeneralNameType,
    ):
        return False


def _may_issue(extensions: x509.Extensions, issuers_below: int) -> bool:
    for extension in extensions:
        if extension.critical and not isinstance(extension.value, _KNOWN_EXTENSIONS):
            return False
        if isinstance(extension.value, x509.KeyUsage) and not extension.value.key_cert_sign:
            return False
    limits = extensions.get_extension_for_class(x509.BasicConstraints).value
    return limits.ca and (limits.path_length is None or issuers_below <= limits.path_length)

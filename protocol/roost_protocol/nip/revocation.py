"""Checking whether a certificate has been revoked."""

from collections.abc import Callable, Mapping

from roost_protocol.nip.errors import Fault, NipError

_ORDER = ("local_crl", "callback", "ca_store", "ocsp")

Source = Callable[[], bool | None]
"""Returns True if the certificate is revoked, False if not, and None if the source is down."""


def check_sources(
    sources: Mapping[str, Source], *, required: bool = False, ocsp_fail_open: bool = False
) -> None:
    if required and not sources:
        raise NipError(Fault.OCSP_UNAVAILABLE, "There is no source of revocations")
    for name in sorted(sources, key=_ORDER.index):
        if revoked := sources[name]():
            raise NipError(Fault.REVOKED, "The certificate has been revoked")
        if revoked is None and not (name == "ocsp" and ocsp_fail_open):
            raise NipError(Fault.OCSP_UNAVAILABLE, f"The source {name} is unavailable")

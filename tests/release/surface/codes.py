"""Error and close codes."""

from roost_hub.api.a2a import rpc
from roost_protocol.codes import FINAL_CLOSE_CODES, HTTP_STATUS, CloseCode, ErrorCode
from roost_protocol.nip import errors as nip


def lines():
    yield from (f"error {code.value}" for code in ErrorCode)
    yield from (f"error {code.value} has status {status}" for code, status in HTTP_STATUS.items())
    for code in CloseCode:
        yield f"close {code.value} {code.name}" + ", final" * (code in FINAL_CLOSE_CODES)
    yield from (f"a2a {fault.value} {fault.name}" for fault in rpc.Fault)
    for code, status in (fault.value for fault in nip.Fault):
        yield f"nip {code} is {status.value[0]}, with status {status.value[1]}"

"""The address rule, with a fake resolver. Only the loopback receiver is ever connected to."""

import pytest

from roost_hub.core.settings import Settings
from roost_hub.store.outbound.sender import DeliveryFailed, Sender
from roost_protocol.addresses import AddressPolicy, ForbiddenAddress
from tests.support.servers import resolving_to

INWARD = [
    *("127.0.0.1", "0.0.0.0", "10.1.2.3", "172.16.0.1", "192.168.1.1", "169.254.1.1", "100.64.0.1"),
    *("224.0.0.1", "::1", "::", "fe80::1", "fd00::1", "::ffff:10.0.0.1", "64:ff9b::a00:1"),
]
PUBLIC = "93.184.216.34"


@pytest.mark.parametrize("address", INWARD)
async def test_one_inward_address_forbids_a_name(address):
    with pytest.raises(ForbiddenAddress):
        await AddressPolicy([], resolving_to(PUBLIC, address)).resolve("name.test")


async def test_public_and_allowed_addresses_pass():
    policy = AddressPolicy(["10.0.0.0/8"], resolving_to(PUBLIC, "10.1.2.3"))
    assert await policy.resolve("name.test") == [PUBLIC, "10.1.2.3"]


async def test_the_checked_address_is_the_one_connected_to(receiver):
    url, resolver = f"http://name.test:{receiver.port}/hook", resolving_to("127.0.0.1")
    settings = Settings(platform_secret="secret")
    with pytest.raises(DeliveryFailed, match="ForbiddenAddress"):
        await Sender(settings, AddressPolicy([], resolver)).post("refused", url, b"{}")
    await Sender(settings, AddressPolicy(["127.0.0.0/8"], resolver)).post("sent", url, b"{}")
    post = await receiver.next()
    assert (post.headers["x-roost-delivery"], post.headers["host"]) == (
        "sent",
        f"name.test:{receiver.port}",
    )

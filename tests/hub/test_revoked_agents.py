"""An agent that is revoked for good cannot act, and nobody can act as it."""

import pytest

from tests.support.a2a import user_message
from tests.support.holders import Holder
from tests.support.people import AGENTS


class Revoked:
    @classmethod
    async def make(cls, scene, nodes):
        self, holder = cls(), await Holder(scene, nodes).enrol()
        self.owner, self.agent = holder.owner, holder.agent
        self.key = await self.owner.key_for(self.agent)
        self.ticket = await self.owner.ticket(self.agent)
        self.target = await self.owner.publish()
        await self.key.call(self.target)
        await self.owner.json("POST", "/api/identity/frames", {"nid": holder.nid, "reason": None})
        return self


@pytest.fixture
async def revoked(scene, nodes):
    return await Revoked.make(scene, nodes)


async def test_its_key_neither_calls_nor_edits_on_any_node(revoked, nodes):
    for key in (revoked.key.at(node) for node in nodes[:2]):
        refusal = await key.call(revoked.target, status=401)
        assert "revoked" in refusal["message"]
        await key.update(revoked.agent, description="still here", status=401)


async def test_neither_its_owner_nor_the_platform_calls_as_it(revoked, scene, nodes):
    target, as_it = revoked.target, {"X-Caller-Agent-Id": revoked.agent.id}
    assert "revoked" in (await revoked.owner.call(target, headers=as_it, status=403))["message"]
    rpc = {"jsonrpc": "2.0", "id": 1, "method": "SendMessage"}
    rpc["params"] = {"message": user_message(), "configuration": {"returnImmediately": True}}
    await revoked.owner.json("POST", f"/a2a/{target.id}", rpc, as_it, status=403)
    order = {"caller_agent_id": revoked.agent.id, "target_agent_id": target.id}
    answer = await scene.request(
        nodes[0], "POST", "/api/a2a/call", order | {"task_description": "x"}
    )
    assert answer.status == 403


async def test_it_gets_no_new_key(revoked, scene, nodes):
    path = f"/api/connect/{revoked.ticket['ticket']}"
    await scene.json(nodes[0], "GET", path, headers={}, status=404)
    await revoked.owner.json("POST", f"{AGENTS}/{revoked.agent.id}/connect-ticket", status=403)


async def test_its_owner_can_still_see_and_delete_it(revoked):
    await revoked.owner.json("GET", f"{AGENTS}/{revoked.agent.id}")
    await revoked.owner.json("DELETE", f"{AGENTS}/{revoked.agent.id}")

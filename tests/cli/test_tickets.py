import shlex

import pytest

pytestmark = pytest.mark.system

CANNOT_RUN = [("python", "no agent type 'python'"), ("command", "needs --command")]


@pytest.mark.parametrize(("agent_type", "cause"), [*CANNOT_RUN, ("acp", "needs --command")])
async def test_a_pasted_command_that_cannot_run_spends_no_ticket(
    new_shell, owner, agent_type, cause
):
    server, ticket = new_shell(), await owner.ticket(await owner.create(agent_type=agent_type))
    assert cause in server.fails(*shlex.split(ticket["command"])[1:])
    server.connect("echo", "--setup", ticket["url"], "--foreground")


@pytest.mark.parametrize(("agent_type", "cause"), CANNOT_RUN)
async def test_the_advice_after_a_spent_ticket_works_whatever_the_default_hub(
    new_shell, hub, owner, agent_type, cause
):
    server, agent = new_shell(), await owner.create(agent_type=agent_type)
    server.env["ROOST_URL"] = f"{hub.url}/another"
    message = server.run("connect", "--setup", (await owner.ticket(agent))["url"]).stderr.decode()
    assert cause in message
    advice = message.partition("go on with: roost connect ")[2].replace("TYPE", "command")
    assert agent.id in server.connect(*advice.split(), "--command", "cat").output()


async def test_a_type_never_becomes_a_flag(owner):
    ticket = await owner.ticket(await owner.create(agent_type="--no-sandbox"))
    assert ticket["command"] == f"roost connect --setup {ticket['url']}"

import json
import re

HEAVY = {
    *("roost_hub", "starlette", "uvicorn", "uvloop", "redis", "websockets", "httpx", "asyncio"),
    *("cryptography", "jwt", "nacl", "eth_account"),
}


def test_help_imports_no_server_or_crypto_package(shell):
    trace = shell.run("--help", PYTHONPROFILEIMPORTTIME="1").stderr.decode()
    imported = set(re.findall(r"\| +(\w+)[\w.]*$", trace, re.MULTILINE))
    assert "typer" in imported
    assert not imported & HEAVY


def test_the_docs_name_every_command(shell, pytestconfig):
    def paths(command):
        below = [path for each in command["commands"] for path in paths(each)]
        return [[command["name"], *path] for path in below or [[]]]

    rows = (pytestconfig.rootpath / "docs/cli.md").read_text().splitlines()
    words = [set(re.findall(r"[\w-]+", row.split(" | ")[0])) for row in rows if row[:1] == "|"]
    for _, *path in paths(json.loads(shell.ok("help", "--json"))):
        assert any(row >= set(path) for row in words), path

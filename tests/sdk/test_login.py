import concurrent.futures
import stat

import pytest

from roost import ConfigError
from roost.config import editing_config, load_config
from roost.login import find_login, hub_url


@pytest.fixture(autouse=True)
def config_file(tmp_path, monkeypatch):
    monkeypatch.setenv("ROOST_HOME", str(tmp_path))
    monkeypatch.delenv("ROOST_URL", raising=False)
    monkeypatch.delenv("ROOST_TOKEN", raising=False)
    return tmp_path / "config.json"


@pytest.mark.parametrize(
    ("pasted", "url"),
    [
        ("http://Hub.test:8787/", "http://hub.test:8787"),
        (" wss://hub.test/ws\n", "https://hub.test"),
        ("ws://hub.test/roost/ws/?agent_id=x", "http://hub.test/roost"),
        ("localhost:8787", "http://localhost:8787"),
        ("hub.test", "https://hub.test"),
    ],
)
def test_a_url_is_understood_as_pasted(pasted, url):
    assert hub_url(pasted) == url


@pytest.mark.parametrize(
    "pasted", ["ftp://hub.test", "http://", "http://hub.test:port", "two words"]
)
def test_a_bad_url_is_refused(pasted):
    with pytest.raises(ConfigError, match="URL is not valid"):
        hub_url(pasted)


def test_a_token_goes_only_to_its_own_hub(monkeypatch):
    with editing_config() as config:
        config.hub, config.tokens = "https://saved.test", {"https://saved.test": "saved"}
    assert find_login().token == "saved"
    monkeypatch.setenv("ROOST_URL", "env.test")
    monkeypatch.setenv("ROOST_TOKEN", "from-env\r\n")
    assert (find_login().token, find_login("saved.test").token) == ("from-env", "saved")
    with pytest.raises(ConfigError, match="Not signed in"):
        find_login("other.test")


@pytest.mark.parametrize("content", [b"{broken", b"", b'{"tokens": []}', b'{"version": 2}'])
def test_a_config_that_cannot_be_read_is_reported_and_kept(config_file, content):
    config_file.write_bytes(content)
    with pytest.raises(ConfigError, match=r"config\.json"), editing_config():
        pass
    assert config_file.read_bytes() == content


def test_simultaneous_edits_are_all_kept_and_private(config_file):
    def add(number):
        with editing_config() as config:
            config.tokens[str(number)] = "token"

    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        list(pool.map(add, range(12)))
    assert len(load_config().tokens) == 12
    assert stat.S_IMODE(config_file.stat().st_mode) == 0o600

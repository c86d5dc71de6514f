"""Every kind of record that the code knows is in a sample, so that `test_samples.py` opens it."""

import ast
import re
from pathlib import Path

import pytest

from tests.release.portable import read_lines
from tests.release.stage import SAMPLES

ROOT = Path(__file__).parents[2]
ADVICE = "No sample has these; see 'Changing what is stored' in docs/reference/compatibility.md"

# A key that is written for a second to see whether writes work, and a pub/sub channel.
_NO_RECORDS = {"probe", "n"}
# They exist only while a store is migrated or backed up.
_LOCKS = "roost:{format}:lock", "roost:{blobs}:paused"
# Those below a folder of ROOST_HOME, which its source does not name in any one way.
_FILES = (
    *(
        "data/platform-secret",
        "data/address",
        r"data/blobs/\w+/marker-\w+",
        r"data/blobs/\w+/\w+/a_.+",
        r"data/blobs/\w+/\w+/outbound\..+",
        r"/\.roost-skill\.json",
    ),
    *(r"inbox/\w+\.json", r"inbox/\w+\.unregistered", r"queue/ledger", r"\.bell", r"\.run"),
    *("/conversations/.+", "/received", "/terms", "/unannounced", r"/workspace\.copied"),
)


def sampled(file, field):
    return [record[field] for path in SAMPLES.glob(f"*/{file}") for record in read_lines(path)]


def sources(*patterns):
    return "\n".join(path.read_text("utf-8") for each in patterns for path in ROOT.glob(each))


def missing(patterns, names):
    return sorted({each for each in patterns if not any(re.search(each, name) for name in names)})


def named_in_python():
    """From each `store.key(slot, *parts)`. A part that is not written out stands for anything."""

    def pattern(part):
        if isinstance(part, ast.JoinedStr):
            return "".join(map(pattern, part.values))
        return re.escape(part.value) if isinstance(part, ast.Constant) else ".+"

    # A migration also names patterns to scan for. Its keys are another module's, or were.
    for path in {*ROOT.glob("hub/**/*.py")} - {*ROOT.glob("hub/**/migrations/*.py")}:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("store.key"):
                slot, *parts = map(pattern, node.args)
                if slot.partition(":")[0] not in _NO_RECORDS:
                    # The base of a slot need not be a key itself.
                    yield ":".join([rf"^roost:\{{{slot}\}}", *parts]) + ("$" if parts else "")


def named_in_scripts():
    scripts = sources("hub/roost_hub/**/*.lua")
    for suffix in re.findall(r"\.\. '(:[a-z_:]+)'", scripts):
        yield suffix if suffix.endswith(":") else f"{suffix}(:|$)"
    for path in ROOT.glob("hub/roost_hub/**/*.lua"):
        slot = r"\{board\}" if "board" in path.relative_to(ROOT).parts else r"\{a:.*"
        for parts in re.findall(r"\bkey\(([^()]*'[^()]*)\)", path.read_text("utf-8")):
            yield slot + ".*".join(f":{word}" for word in re.findall(r"'(\w+)'", parts))


def named_in_docs():
    for cell in re.findall(r"^\| (`\{.*?) \|", sources("docs/internals/store.md"), re.MULTILINE):
        for key in re.findall(r"`(.*?)`", cell):
            if key.strip("{}") in _NO_RECORDS:
                continue
            if key.startswith("{"):
                slot = re.match(r"\{\w+", key)[0]
            whole = key if key.startswith("{") else f"{slot}…{key}"
            yield ".*".join(map(re.escape, re.split(r"<.*?>|…", whole))) + "$"


@pytest.mark.parametrize("named", [named_in_python, named_in_scripts, named_in_docs])
def test_every_kind_of_key_is_sampled(named):
    patterns = set(named())
    assert len(patterns) > 20, "The keys are no longer found where this test looks"
    assert not missing(patterns, [*sampled("store.jsonl", "key"), *_LOCKS]), ADVICE


def test_every_kind_of_file_is_sampled():
    clients = sources("sdk/**/*.py", "cli/**/*.py", "adapters/**/*.py")
    places = set(re.findall(r'(?<![\w.])home\(\) / "([^"]+)"', clients))
    assert "config.json" in places
    patterns = [
        *(f"^roost-home/{re.escape(place)}" for place in places),
        *(f"{each}$" for each in _FILES),
    ]
    assert not missing(patterns, sampled("files.jsonl", "path")), ADVICE

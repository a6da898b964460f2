"""topology.yaml and profiles."""

import pytest

from pazz import InputError
from pazz.evaluation.plan.profiles import load_profile
from pazz.network.topology_file import read_topology

TOPOLOGY = """\
switches:
  no: {dpid: 1}
  1: {dpid: 26, ports: {eth0: 2}}
links:
  - ["no:2", "1:1"]
edges: ["no:1", "1:2"]
"""
BOMB = "a0: &a0 [x, x, x, x]\n" + "".join(
    f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 12)
)


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def save(content, name="file.yaml"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    "content",
    [
        TOPOLOGY.replace('"', ""),
        TOPOLOGY.replace("\n", "\r\n").encode("utf-16"),
        f"---\n# Genève\n{TOPOLOGY}...\n".encode("cp1252"),
        TOPOLOGY.replace("1:2", "1:eth0"),
        *(TOPOLOGY.replace("26", dpid) for dpid in ("0x1a", "'26'", "000000000000001a")),
        TOPOLOGY.replace("26", '"00:00:00:00:00:00:00:1a"'),
    ],
)
def test_a_topology_is_read_without_yamls_traps(saved, content):
    topology = read_topology(saved(content))
    assert topology.dpids == {"no": 1, "1": 26}
    assert topology.links == ((("no", 2), ("1", 1)),)
    assert topology.edges == (("no", 1), ("1", 2))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("links", "link", ":4: unknown key 'link'; did you mean 'links'"),
        ("  1:", "  no:", ":3: the key 'no' appears twice"),
        ("  1:", "\t1:", ":3: not valid YAML.*indent with spaces"),
        ("  1:", "  ../x:", ":3: the switch name"),
        ("26", "1", ":3: no already has dpid 1"),
        ("26", "032", ":3: expected a number"),
        ('"1:1"', '"s9:1"', ":5: unknown switch 's9'"),
        ('"1:1"', '"1:1", "1:3"', ":5: a link has two ends"),
        ('"no:1"', '"no:2"', ":6: no:2 is already"),
        ("switches", "format: 2\nswitches", ":1: .*a newer one"),
        (TOPOLOGY, "", ":1: the file is empty"),
        pytest.param(TOPOLOGY, "[" * 33 + "]" * 33, ":1: past the limit of 32", id="deep"),
        pytest.param(TOPOLOGY, "[" * 100_000, ":1: ", id="endless"),
        pytest.param(TOPOLOGY, BOMB, r":\d+: past the limit", id="aliases"),
        (TOPOLOGY, "a: &a [*a]", ":1: past the limit"),
        pytest.param(
            "switches:\n",
            "switches:\n" + "".join(f"  s{n}:\n" for n in range(10_000)),
            ":2: a network has 1 to 10,000 switches",
            id="switches",
        ),
    ],
)
def test_a_wrong_topology_is_refused_at_its_line(saved, old, new, message):
    with pytest.raises(InputError, match=f"file.yaml{message}"):
        read_topology(saved(TOPOLOGY.replace(old, new)))


@pytest.mark.parametrize("name", ["smoke", "quick", "paper"])
def test_the_shipped_profiles_load(name):
    assert load_profile(name)["topologies"]["grid4"]["rules"] == 5000


def test_a_profile_merges_with_those_it_extends(saved):
    saved(
        "extends: smoke\n"
        "traffic: {fuzz: {rate: 2e3}}\n"
        "topologies:\n"
        "  grid4: null\n"
        "  small: &small {builder: grid, size: 2, rules: 500.0}\n"
        "  large: {<<: *small, size: 5}\n"
    )
    config, smoke = load_profile("file.yaml"), load_profile("smoke")
    assert config["traffic"]["fuzz"] == smoke["traffic"]["fuzz"] | {"rate": 2000}
    assert list(config["topologies"]) == ["small", "large"]
    assert repr(config["topologies"]["large"]) == "{'builder': 'grid', 'size': 5, 'rules': 500}"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("sed: 2", "sed: unknown key"),
        ("seed: '2'", "not of type 'integer'"),
        ("seed: 010", "octal"),
        ("traffic: {max_loss: .nan}", "not a usable value"),
        ("topologies: {grid9: }", "the value is missing"),
        ("topologies: {mine: {builder: gird, rules: 9}}", "did you mean 'grid'"),
        ("topologies: {a/b: {builder: grid, size: 2, rules: 9}}", "does not match"),
        ("faults: {new: {type: nothing, share: 1}}", "unknown fault type"),
        ("routes: mine.txt", "a list of files"),
        ("routes: [mine.txt]", "there is no file mine.txt"),
        ("plugins: [mine.py]", "there is no file mine.py"),
    ],
)
def test_a_wrong_profile_is_refused_at_its_line(saved, line, cause):
    saved(f"extends: smoke\n{line}\n")
    with pytest.raises(InputError, match=f"file.yaml:2: .*{cause}"):
        load_profile("file.yaml")


@pytest.mark.parametrize(("parent", "cause"), [("smok", "'smoke'"), ("file.yaml", "itself")])
def test_a_wrong_parent_is_refused(saved, parent, cause):
    saved(f"extends: {parent}\n")
    with pytest.raises(InputError, match=f"file.yaml:1: .*{cause}"):
        load_profile("file.yaml")

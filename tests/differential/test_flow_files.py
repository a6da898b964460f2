"""Flow and group files, as people write them and as Open vSwitch prints them."""

import codecs
import re
import subprocess
from contextlib import nullcontext

import pytest
from manual import ROOT

from pazz import InputError, PazzWarning, files, load_network
from pazz.network import folder
from pazz.network.flow_syntax import FlowParser, format_group, format_rule
from pazz.network.folder import save_network
from pazz.switches.ovs_build import find_build

pytestmark = pytest.mark.filterwarnings("error")

DATA = ROOT / "tests" / "data" / "flows"
CLEAN, DUMP = (DATA / "clean.flows").read_text(), (DATA / "dump-of13.flows").read_text()
FORMS, GROUPS = (DATA / "forms.flows").read_text(), (DATA / "forms.groups").read_text()
TOPOLOGY = """
switches: {s1: {dpid: 1, ports: {s1p1: 1, s1p2: 2, s1p3: 3}}}
edges: ["s1:1", "s1:2", "s1:3"]
"""


@pytest.fixture
def load(tmp_path):
    def load(flows, groups=GROUPS, topology=TOPOLOGY):
        contents = {"topology.yaml": topology, "flows/s1.flows": flows, "groups/s1.groups": groups}
        for name, content in contents.items():
            (path := tmp_path / "net" / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_network(tmp_path / "net")

    return load


def ofctl(*arguments):
    command = [find_build() / "bin" / "ovs-ofctl", *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_the_clean_file_is_read_as_written(load):
    rules = {rule.cookie: format_rule(rule) for rule in load(CLEAN).rules["s1"]}
    assert len(rules) == 9
    assert rules[3] == (
        "cookie=0x3,priority=200,udp,nw_dst=198.18.2.0/255.255.255.1,udp_dst=0x400/0xfc00,"
        "actions=output:3"
    )
    assert rules[4].endswith("ip,in_port=1,nw_dst=198.18.0.0/16,actions=goto_table:1")


SAVED = {
    **{path.name: path.read_text() for path in sorted(DATA.glob("dump-*"))},
    "repeated header": DUMP.replace(
        " cookie=0x5", "OFPST_FLOW reply (OF1.3) (xid=0x2): flags=[more]\n cookie=0x5"
    ),
    "flags": DUMP.replace("n_bytes=0,", "n_bytes=0, idle_timeout=9, send_flow_rem reset_counts"),
    "quoted port names": re.sub(r"output:(\d)", r'output:"s1p\1"', DUMP),
    "add commands": "".join(f"add {line}\n" for line in CLEAN.splitlines()),
    "comments": "# Zürich\n\n" + CLEAN.replace("\n", "  # actions=drop\n\n"),
    "colours": re.sub(r"(\w+=)", "\x1b[36m\\1\x1b[0m", DUMP),
    "no-break spaces": DUMP.replace(" ", "\xa0"),
    "crlf": DUMP.replace("\n", "\r\n"),
    "cr": DUMP.replace("\n", "\r"),
    **{code: DUMP.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    "cp1252": f"# Zürich\n{CLEAN}".encode("cp1252"),
    "shift-jis": f"# 東京の表\n{CLEAN}".encode("shift-jis"),
    "mark and stray byte": codecs.BOM_UTF8 + CLEAN.encode() + b"# \xfc",
    **{
        prompt: f"{prompt} sudo ovs-ofctl --protocols=OpenFlow13 dump-flows s1\n{DUMP}{prompt} "
        for prompt in (
            "ann@lab:~/my net$",
            "root@lab:/etc#",
            "[root@lab ~]#",
            "(venv) ann@lab ~ %",
            "bash-5.2#",
            "$",
            "mininet>",
            r"PS C:\Users\ann>",
        )
    },
    "mininet": f"mininet> dpctl dump-flows\n*** s1 ------\n{DUMP}",
}


HEAD, *RULES = DUMP.splitlines()
HALVES = "\n".join(RULES[:4]), "\n".join(RULES[4:])
SAVED["table by table"] = "".join(
    f"$ ovs-ofctl dump-flows s1 cookie={number}/-1\n{HEAD}\n{half}\n"
    for number, half in enumerate(HALVES)
)
SAVED["in parts"] = f"{HEAD} flags=[more]\n{HALVES[0]}\n{HEAD}\n{HALVES[1]}"
SAVED["ovs-appctl"] = "\n".join(
    (
        "$ sudo ovs-appctl bridge/dump-flows s1",
        *(rule.replace("table=", "table_id=") for rule in RULES),
        "table_id=254, duration=6s, n_packets=0, n_bytes=0, priority=2,recirc_id=0,actions=drop",
    )
)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("$ ovs-ofctl dump-flows s1", "$ ovs-ofctl -O OpenFlow13 dump-flows s2"),
        ("ann@one:~$ ovs-ofctl dump-flows br0", "ann@two:~$ ovs-ofctl dump-flows br0"),
        ("$ ovs-ofctl dump-flows s1 table=0", "$ ovs-ofctl dump-flows s2 table=1"),
        ("", "$ ovs-appctl bridge/dump-flows s2"),
        ("*** s1 ---", "*** s2 ---"),
        (HEAD, HEAD),
        (RULES[-1], RULES[-1]),
    ],
)
def test_a_second_dump_is_refused_where_it_begins(load, first, second):
    with pytest.raises(InputError, match=r"s1\.flows:6: .*second dump"):
        load("\n".join((first, HALVES[0], second, HALVES[1])))


def test_the_rules_of_in_band_control_are_left_out_with_a_warning(load):
    hidden = "duration=9s, n_packets=0, n_bytes=0, priority=180008,tcp,tp_src=6653,actions=NORMAL"
    with pytest.warns(PazzWarning, match=r"s1\.flows:1: 1 rules of in-band control"):
        assert load(f"{hidden}\n{CLEAN}") == load(CLEAN)


def test_a_port_name_that_was_cut_short_loads_if_one_port_fits(load):
    topology = TOPOLOGY.replace("s1p2", "patch-s1-to-s2-uplink")
    flows = 'in_port=patch-s1-to-s2-,actions=output:"patch-s1-to-s2-",patch-s1-to-s2-'
    assert load(flows, topology=topology).rules == load("in_port=2,actions=2,2").rules
    with pytest.raises(InputError, match="cut short and fits"):
        load(flows, topology=topology.replace("s1p3", "patch-s1-to-s2-backup"))


@pytest.mark.parametrize("form", SAVED)
def test_a_saved_form_gives_the_clean_table(load, form):
    is_openflow_10 = form == "dump-nxst.flows"
    with pytest.warns(PazzWarning, match="OpenFlow 1.0") if is_openflow_10 else nullcontext():
        assert load(SAVED[form]) == load(CLEAN)


@pytest.mark.parametrize("version", ["OpenFlow10", "OpenFlow13", "OpenFlow15"])
def test_each_form_means_what_it_means_to_ovs_ofctl(load, version):
    printed = ofctl("-O", version, "parse-flows", DATA / "forms.flows")
    lines = re.findall("ADD (.*)", re.sub(r"table:255|idle:\d+ hard:\d+", "", printed))
    assert len(lines) == FORMS.count("\n")
    assert load("\n".join(lines)) == load(FORMS)


def test_each_group_means_what_it_means_to_ovs_ofctl():
    for line in GROUPS.splitlines():
        printed = ofctl("-O", "OpenFlow15", "parse-group", line).partition("ADD ")[2].strip()
        assert format_group(FlowParser().group(printed)) == format_group(FlowParser().group(line))


def test_no_vlan_has_one_spelling(load):
    forms = ("dl_vlan=0xffff", "vlan_tci=0x0000", "vlan_tci=0x0000/0x1fff", "vlan_vid=0")
    assert len({load(f"{form},actions=1").rules["s1"] for form in forms}) == 1


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("priority=65536,actions=1", "above the maximum"),
        ("ip,nw_dst=198.18.0.0/33,actions=1", "prefix length"),
        ("ip,nw_dst=198.18.0,actions=1", "not an IPv4 address"),
        ("icmp,tp_src=300,actions=1", "at most 255"),
        ("colour=red,actions=1", "'colour'"),
        ("actions=paint:red", "'paint"),
        ("actions=set_field:300->nw_ttl", "nw_ttl"),
        ("actions=move:eth_src->reg0", "differ in width"),
        ("actions=conjunction(1,3/2)", "CLAUSE/CLAUSES"),
        ("actions=output:eth7", "'eth7' is not known.*--no-names"),
        ("actions=group:9", "group 9 is not defined"),
        ("table=2,actions=goto_table:1", "after 2"),
        ("actions=drop,output:1", "drop cannot"),
        ("delete priority=1,actions=1", "'delete'"),
        ("cookie=0x1, duration=0.005s, table=0, n_pa", "no `actions=`"),
        ("ovs-ofctl: s1 is not a bridge or a socket", "no `actions=`"),
        ("root@lab:~# ovs-ofctl add-flow s1 ip,actions=drop", "keep only the rule"),
        ("$ ovs-ofctl del-flows s1", "keep only the rule"),
        ("*** s2 -----", "give each switch a file"),
        ("ip,\0actions=1", "NUL"),
        pytest.param("ip," * 40_000 + "actions=1", "100,000 characters", id="long"),
    ],
)
def test_a_wrong_line_is_refused_with_its_place_and_cause(load, line, cause):
    with pytest.raises(InputError, match=rf"s1\.flows:2: .*{cause}"):
        load(f"*** s1 -----\n{line}\n")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("nw_dst=198.18.0.1,actions=1", "needs a protocol"),
        ("ip,tp_dst=80,actions=1", "needs a protocol"),
        ("tcp,udp,actions=1", "contradicts"),
        ("ip,nw_dst=198.18.0.0/16,nw_dst=198.0.0.0/8,actions=1", "contradicts"),
        ("ip,nw_dst=198.18.0.1,nw_dst=*,actions=1", "contradicts"),
        ("priority=010,actions=1", "octal"),
        ("vlan_vid=5,actions=1", "never match.*dl_vlan=5"),
        ("actions=output:9", "port 9 is neither"),
    ],
)
def test_a_doubtful_line_that_open_vswitch_takes_loads_with_a_warning(load, line, cause):
    with pytest.warns(PazzWarning, match=rf"s1\.flows:2: .*{cause}"):
        assert len(load(f"*** s1 -----\n{line}\n").rules["s1"]) == 1


def test_every_wrong_line_is_named_at_once(load):
    with pytest.raises(InputError, match=r"(?s)flows:1: .*'paint.*flows:3: .*'colour"):
        load("actions=paint\nactions=1\ncolour=1,actions=1")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("group_id=2,type=fast,bucket=output:1", "'fast'"),
        ("group_id=2,type=all,bucket=group:2", "cycle"),
        ("group_id=1,type=all", "line 1 already"),
        ("type=all,bucket=output:1", "needs `group_id=`"),
    ],
)
def test_a_doubtful_group_is_refused(load, line, cause):
    with pytest.raises(InputError, match=rf"s1\.groups:2: .*{cause}"):
        load("actions=1", f"group_id=1,type=all,bucket=output:1\n{line}")


@pytest.mark.parametrize(
    ("flows", "warning"),
    [
        ("", "holds no rule"),
        ("ip,actions=1\nip,actions=2", ":2: replaces line 1"),
        ("tcp,actions=1\nip,nw_dst=198.18.0.1,actions=2", ":2: overlaps line 1"),
    ],
)
def test_usable_but_odd_files_warn(load, flows, warning):
    with pytest.warns(PazzWarning, match=warning):
        load(flows)


def test_a_saved_network_loads_as_it_was(load, tmp_path):
    save_network(network := load(FORMS), tmp_path / "copy")
    assert load_network(tmp_path / "copy") == network
    with pytest.raises(InputError, match="already exists"):
        save_network(network, tmp_path / "copy")


def test_too_many_rules_are_refused_before_any_is_parsed(load, monkeypatch):
    monkeypatch.setattr(folder, "MAX_RULES", 9)
    with pytest.raises(InputError, match="limit of 9 rules"):
        load(f"nonsense,actions=1\n{CLEAN}")


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(files.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 512 MiB"):
        files.read_text(tmp_path / "huge")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    files.write_text(path := tmp_path / "result", "old")

    def fill_the_disk():
        with files.replacing(path) as draft:
            draft.write_text("half")
            raise OSError(28, "No space left on device")

    with pytest.raises(InputError, match="No space left"):
        fill_the_disk()
    assert [(one.name, one.read_text()) for one in tmp_path.iterdir()] == [("result", "old")]

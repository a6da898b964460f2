"""Routes as Linux, FRR and bgpdump print them, and the ports that their next hops get."""

import re

import pytest
from manual import ROOT

from pazz import InputError, PazzWarning, reach
from pazz.evaluation.routes.reading import read_route_table
from pazz.evaluation.routes.synthetic import synthetic_tables
from pazz.evaluation.translate.translation import translate
from pazz.network.action_syntax import format_actions
from pazz.network.match_syntax import format_match

LINUX, FRR, CEF = (
    (ROOT / "tests/data/routes" / f"{name}.txt").read_text() for name in ("linux", "frr", "cef")
)
FIRST, SECOND = "198.19.0.1", "198.19.0.2"
ROUTES = {
    "0.0.0.0/8": (),
    "198.18.0.0/16": (FIRST, SECOND),
    "198.18.4.0/24": ("eth4",),
    "198.18.4.1/32": (FIRST,),
    "198.19.128.0/20": (SECOND,),
    "203.0.113.0/24": (FIRST,),
    "224.0.0.0/4": (),
}


@pytest.fixture
def table(tmp_path):
    def read(content):
        path = tmp_path / "routes.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_route_table(path)

    return read


def by_text(table):
    return {str(prefix): next_hops for prefix, next_hops in table.items()}


def bgp(peer, prefix, path="64500 64501", preference=0, kind="TABLE_DUMP2|1|B"):
    return f"{kind}|{peer}|64500|{prefix}|{path}|IGP|{peer}|{preference}|0||NAG||\n"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "content",
    [
        LINUX,
        f"me@core-1:~$ ip route\n{LINUX}me@core-1:~$ ",
        f"[root@core-1 ~]# ip r\n{LINUX}".replace("\n", " \r\n").encode("utf-16"),
        f"$ sudo ip -4 route show table all\n{LINUX}",
        LINUX.replace("\n\t", " \\\t"),
        "\n".join(map(str.strip, LINUX.splitlines())),
        re.sub(r"(198\.19\.0\.1)", "\x1b[35m\\1\x1b[0m", LINUX),
        LINUX + LINUX,
        FRR,
        f"Hello, this is FRRouting (version 8.4).\nCopyright 1996-2005 A, B.\n"
        f"\nr1# sh ip route\n{FRR}r1#",
        f"me@r1:~$ sudo vtysh -c 'show ip route'\n{FRR}".replace("\n", "\r\n"),
        "\n".join(map(str.strip, FRR.splitlines())),
    ],
    ids=lambda content: "",
)
def test_routes_as_they_are_saved(table, content):
    assert by_text(table(content)) == ROUTES


def test_cef_keeps_its_next_hops(table):
    routes = by_text(table(CEF))
    assert routes["198.18.0.0/16"] == (FIRST, SECOND)
    assert routes["198.18.4.0/24"] == ("attached Vlan4",)


def test_of_bgp_paths_the_best_counts(table):
    text = bgp(FIRST, "198.18.0.0/16") + bgp(SECOND, "198.18.0.0/16", path="64500")
    text += bgp(FIRST, "198.18.4.0/24", preference=200) + bgp(SECOND, "198.18.4.0/24", "64500")
    text += bgp(FIRST, "203.0.113.0/24|7", kind="TABLE_DUMP2_AP|1|B")
    assert by_text(table(text)) == {
        "198.18.0.0/16": (SECOND,),
        "198.18.4.0/24": (FIRST,),
        "203.0.113.0/24": (FIRST,),
    }


def test_bgp_updates_replace_and_withdraw(table):
    prefixes = "198.18.0.0/16", "203.0.113.0/24"
    text = "".join(bgp(FIRST, prefix, "64500", kind="BGP4MP|1|A") for prefix in prefixes)
    text += bgp(SECOND, prefixes[0], kind="BGP4MP|2|A") + f"BGP4MP|2|STATE|{FIRST}|64500|1|2\n"
    text += "".join(f"BGP4MP|3|W|{FIRST}|64500|{prefix}\n" for prefix in prefixes)
    assert by_text(table(text)) == {"198.18.0.0/16": (SECOND,)}


@pytest.mark.parametrize(
    "lines",
    [
        "::1 dev lo proto kernel\n2001:db8::/32 proto bgp\n\tnexthop via fe80::1 dev eth0\n",
        "C>* fe80::/64 is directly connected, eth0\n"
        "B>* 2001:db8::/32 [20/0] via fe80::1, eth0\n  *   via fe80::2, eth1\n",
        bgp("2001:db8::1", "2001:db8::/32") + bgp("2001:db8::1", "2001:db8:1::/48"),
        "2001:DB8::/32\n  nexthop FE80::1 Vlan2\n::/127\n  discard\n",
    ],
    ids=["linux", "frr", "bgpdump", "cef"],
)
@pytest.mark.parametrize("order", ["{ipv4}{ipv6}", "{ipv6}{ipv4}"])
def test_ipv6_routes_are_counted_and_left_out(table, lines, order):
    with pytest.warns(PazzWarning, match="routes.txt: 2 IPv6 routes are left out"):
        assert by_text(table(order.format(ipv4=LINUX, ipv6=lines))) == ROUTES
    with pytest.raises(InputError, match=r"no IPv4 route.*2 IPv6 routes"):
        table(lines)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("TABLE_DUMP2|1|B|198.19.0.1|64500|198.18.0.0/16|645", "cut short"),
        ("TIME: 01/01/26 00:00:00", "with -m"),
        ('[{"dst":"default"}]', "not as JSON"),
        ("Gateway of last resort is not set", "show ip cef"),
        ("198.18.0.300/32 via 198.19.0.1 dev eth0", "198.18.0.300"),
        ("B>* 198.18.0.1/16 [20/0] via 198.19.0.1, eth0", "bits set past its length"),
    ],
)
def test_what_cannot_be_read_is_refused_at_its_line(table, line, cause):
    with pytest.raises(InputError, match=f"routes.txt:2: .*{cause}"):
        table(f"203.0.113.0/24 dev eth0\n{line}\n")


@pytest.mark.filterwarnings("ignore::pazz.PazzWarning")
def test_prefixes_with_different_next_hops_get_different_ports(table):
    recipe = {
        "builder": "grid",
        "size": 2,
        "rules": 100,
        "keep_next_hops": True,
        "sweep_addresses": 1,
    }
    routes = table(LINUX + "192.0.2.0/25 via 198.19.0.2 dev eth1\n")
    rules = translate(recipe, [routes], 1).network.rules["s1"]
    actions = {format_match(rule.match)[10:]: format_actions(rule.actions) for rule in rules}
    assert actions["203.0.113.0/24"] == actions["198.18.4.1"] == "output:2"
    assert (actions["198.19.128.0/20"], actions["198.18.0.0/16"]) == ("output:3", "group:1")


def test_the_fat_tree_takes_every_shortest_path_with_ecmp():
    def hops(**options):
        recipe = {"builder": "fat-tree", "rules": 1000, **options}
        scenario = translate(recipe, synthetic_tables(1), 1)
        paths = reach(scenario.network, *map(str, scenario.pair), list_paths=10_000).listed
        return {tuple(hop.switch for hop in path) for path in paths}

    assert {len(path) for path in hops()} == {7}
    assert {(len(path), path[2]) for path in hops(ecmp=True)} == {(5, f"C{n}") for n in range(1, 5)}

"""What `pazz expect` says of packets that do not simply leave."""

import itertools
import json

from small_networks import FLOWS, write_network

import pazz


def test_a_dropped_packet_is_told_where_and_by_which_rule(tmp_path):
    folder = write_network(tmp_path, **FLOWS | {"s2": "cookie=1,priority=5,udp,actions=drop"})
    lines = [
        str(pazz.expect(folder, "s1:1", f"{kind},nw_dst=198.18.0.9")) for kind in ("udp", "ip")
    ]
    assert [text.splitlines()[1].strip() for text in lines] == [
        "s2:1  cookie=0x1,priority=5,udp,actions=drop",
        "s2:1  no rule of table 0 matches",
    ]


def test_a_flood_in_a_mesh_gives_its_loop_first_and_few_paths(tmp_path):
    numbers = range(1, 6)
    topology = {
        "switches": {f"s{number}": {"dpid": number} for number in numbers},
        "links": [[f"s{a}:{b}", f"s{b}:{a}"] for a, b in itertools.combinations(numbers, 2)],
        "edges": [f"s{number}:9" for number in numbers],
    }
    flows = {f"s{number}": "actions=FLOOD" for number in numbers}
    folder = write_network(tmp_path, json.dumps(topology), **flows)
    first, *middle, last = str(pazz.expect(folder, "s1:9", "arp")).splitlines()
    assert (first[:5], last[:13]) == ("loop:", "and at least ")
    assert len(middle) < 200

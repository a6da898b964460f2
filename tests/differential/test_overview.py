"""The graph with alike nodes joined tells the same as the one with a node for each."""

import pytest
from generated.firewalls import draw_firewalls
from generated.networks import draw_case

import pazz
from pazz.controlplane import nodes
from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.predicates import compile_rules
from pazz.evaluation.benchmarks.cloud_host import write_cloud_host
from pazz.evaluation.benchmarks.logical_switches import write_logical_switches
from pazz.network.folder import load_network, write_folder

pytestmark = pytest.mark.filterwarnings("ignore")


def told(loops, unjudged, switches):
    looping = {prefix for loop in loops for prefix in loop.destinations}
    return bool(loops), bool(looping), {(it.switch, it.cause) for it in unjudged}, set(switches)


@pytest.mark.parametrize("seed", range(40))
def test_generated_networks_have_the_same_loops_and_gaps(tmp_path, seed):
    case = draw_firewalls(seed) if seed % 8 == 7 else draw_case(seed, is_stateful=seed % 2)
    case.write(tmp_path / "net")
    plane = ControlPlane(load_network(tmp_path / "net"))
    edges, overview = plane.topology.edges, plane.overview()
    reached = (node.port.switch for node in plane.graph(*edges).arriving)
    assert told(overview.loops, overview.unjudged, overview.switches) == told(
        plane.loops(*edges), plane.unjudged(*edges), reached
    )


def test_a_loop_that_one_source_s_register_opens_is_not_joined_away(tmp_path):
    write_cloud_host(tmp_path / "net", 10, 1)
    with (tmp_path / "net" / "flows" / "br.flows").open("a") as file:
        file.write("\ntable=94,priority=40000,arp,actions=load:1->reg0,resubmit(,95)")
        file.write("\ntable=95,reg5=7,reg0=1,actions=resubmit(,94)")
    (loop,) = pazz.validate(tmp_path / "net").loops
    assert "arp_spa=198.18.0.15" in loop.header


def test_a_loop_among_logical_switches_is_found(tmp_path):
    write_logical_switches(tmp_path / "net", 20, 1)
    assert not pazz.validate(tmp_path / "net").loops
    with (tmp_path / "net" / "flows" / "br.flows").open("a") as file:
        file.write("\ntable=65,priority=40000,arp,metadata=2,reg15=3,actions=resubmit(,27)")
    assert all("arp_spa=198.18.1." in loop.header for loop in pazz.validate(tmp_path / "net").loops)
    assert pazz.validate(tmp_path / "net").loops


def test_a_table_is_compiled_only_if_something_may_come_of_it(tmp_path):
    def compiled(at_b):
        files = {
            "topology.yaml": 'switches: {a: {dpid: 1}, b: {dpid: 2}}\nlinks: [["a:2", "b:1"]]\n'
            'edges: ["a:1", "b:2"]',
            "flows/a.flows": "tcp,tp_dst=80,actions=output:2\nudp,actions=in_port",
            "flows/b.flows": at_b,
        }
        write_folder(files, folder := tmp_path / str(len(at_b)))
        calls = []

        def compiler(space, rules):
            calls.append(rules)
            return compile_rules(space, rules)

        overview = ControlPlane(load_network(folder), compiler=compiler).overview()
        return bool(calls), bool(overview.loops)

    assert compiled("actions=output:2") == (False, False)
    assert compiled("icmp,actions=in_port") == (True, False)  # A cycle that no header takes.
    assert compiled("udp,actions=in_port,output:1") == (True, True)


def test_nodes_grow_with_the_guests_and_too_many_are_refused(tmp_path, monkeypatch):
    write_cloud_host(tmp_path / "net", 40, 1)
    monkeypatch.setattr(nodes, "MAX_NODES", 15 * 40)
    assert not pazz.validate(tmp_path / "net").loops
    plane = ControlPlane(load_network(tmp_path / "net"))
    with pytest.raises(pazz.PazzError, match="more than 600 combinations"):
        plane.graph(*plane.topology.edges)

"""What the monitor tells its operator, and the addresses and files that it refuses."""

import re

import pytest
from fake_monitor import Watched
from fake_site import run_for
from manual import ROOT
from small_networks import DESTINATION, DIAMOND, SOURCE, write_network

from pazz.cli import main
from pazz.controlplane.address import Address
from pazz.monitor import metrics
from pazz.monitor.alerts import Alerts, Cleared, Withdrawn
from pazz.network.flow_syntax import FlowParser, as_in_dump, format_rule
from pazz.tester.findings import Finding
from pazz.yaml_file import read_yaml

RULE = "priority=16,ip,nw_dst=198.18.0.0/16"


def test_a_fault_that_comes_back_is_a_new_finding_and_is_counted_again(fake_site):
    watched = Watched(fake_site())
    healthy, opened = list(watched.site.switches.rules["s2"]), []
    watched.run(1)
    for _ in range(2):
        watched.site.switches.add_rule("s2", "priority=99,ip,actions=output:2")
        opened.append(watched.run(2)["findings_open"])
        watched.site.switches.rules["s2"] = list(healthy)
        opened.append(watched.run(5)["findings_open"])
    first, second = watched.findings
    assert (opened, watched.monitor.status["findings"]) == ([1, 0, 1, 0], 2)
    assert (first.number, second.number, second.first_seen > first.first_seen + 6) == (1, 2, True)


def test_a_rule_that_goes_wrong_in_another_way_at_once_is_another_finding(fake_site):
    site = fake_site()
    session = site.session(SOURCE, DESTINATION, rate=200, dumps=True)
    site.add_traffic(SOURCE, "tcp,nw_dst=198.18.0.9")
    (rule,) = site.switches.rules["s2"]
    site.switches.rules["s2"] = []
    run_for(session, 3)
    site.switches.add_rule("s2", f"cookie={rule.cookie},{RULE},actions=mod_nw_tos:8,output:2")
    findings = run_for(session, 5)
    assert [(one.cause, bool(one.cleared)) for one in findings if one.confirmed] == [
        ("missing-rule", True),
        ("action-flip", False),
    ]


def test_a_finding_waits_for_its_description_and_is_withdrawn_if_it_is_no_longer_followed():
    alerts, finding = Alerts(), Finding("blackhole", "s1", "ip", number=7)
    assert list(alerts.follow([finding], {7}, now=100)) == []
    assert list(alerts.follow([finding], {7}, now=106)) == [finding]
    (ending,) = alerts.follow([], (), now=107)
    assert (isinstance(ending, Withdrawn), ending.finding.number) == (True, 1)
    assert not alerts.open


def test_a_fault_that_spares_some_packets_does_not_clear_between_them():
    alerts = Alerts()
    states = [Finding("type-a", "s1", "ip", cleared=at, number=1) for at in (None, 100, None, 103)]
    told = [alerts.follow([state], (), 100 + n) for n, state in enumerate(states)]
    assert [len(list(some)) for some in told] == [1, 0, 0, 0]
    assert [type(one) for one in alerts.follow(states[-1:], (), 106)] == [Cleared]


def test_an_absent_switch_is_named_and_starving_probes_are_told_of(fake_site):
    watched = Watched(fake_site())
    watched.run(1)
    watched.crash("s3")
    assert watched.run(42)["probes_starved"] == 1
    watched.site.channel.reconnect("s3")
    assert watched.run(42)["probes_starved"] == 0
    absent, starving, back, fed = watched.warnings
    assert (absent.startswith("s3 is absent"), back) == (True, "s3 is connected again")
    assert (starving.endswith("as s3 cannot be judged"), fed) == (True, "probes go out again")


def test_a_finding_opens_with_a_sentence_and_then_the_rule_the_traffic_and_the_way(fake_site):
    topology = DIAMOND.replace("{dpid: 1}", "{dpid: 1, ports: {lan: 1, up: 3}}")
    site = fake_site(topology)
    site.switches.add_rule("s1", "priority=30,ip,nw_dst=198.18.0.0/25,actions=output:3")
    (finding,) = run_for(site.session(SOURCE, DESTINATION, rate=200, dumps=True), 4)
    sentence, rule, traffic, _, way, paper = str(finding).splitlines()[:6]
    assert sentence == (
        "Switch s1 handles packets by another rule than the controller's:"
        " it has a rule that the controller did not install."
    )
    assert re.fullmatch(r" +delete rule +cookie=0xbad, priority=30,\S+/25 actions=\S+:3", rule)
    assert traffic.split() == ["affected", "ip,nw_dst=198.18.0.0/25"]
    assert way.endswith("s1 (in lan, out up) > s3 (in 1, out 2) > s4 (in 3, out 1)")
    assert paper.endswith("type-p-match fault on s1 (confirmed)")


def test_a_suspected_finding_has_the_way_that_the_tags_tell(fake_site):
    watched = Watched(fake_site())
    watched.run(1)
    watched.site.switches.add_rule("s1", "priority=99,ip,nw_dst=198.18.0.9,actions=output:3")
    watched.run(2)
    assert watched.findings[0].actual_path == ("s1:1", "s1:3", "s3:1", "s3:2", "s4:3", "s4:1")
    assert "seems to" in watched.findings[0].summary


@pytest.mark.parametrize(
    "line",
    [
        "cookie=0x5, table=1, priority=7,ip actions=goto_table:2",
        "table=1, ip actions=resubmit(,2)",
        "priority=0 actions=drop",
    ],
)
def test_a_rule_is_printed_as_a_dump_has_it(line):
    assert as_in_dump(format_rule(FlowParser().rule(line))) == line


@pytest.mark.parametrize(
    ("text", "host", "port"),
    [
        ("tcp:127.0.0.1:6700", "127.0.0.1", 6700),
        ("tcp:198.18.0.1", "198.18.0.1", 6653),
        ("tcp:[::1]:6700", "::1", 6700),
        ("tcp:6700", "127.0.0.1", 6700),
        ("ptcp:", "0.0.0.0", 6653),
        ("ptcp:6700:127.0.0.1", "127.0.0.1", 6700),
        ('"127.0.0.1:6343"', "127.0.0.1", 6343),
        ("unix:/run/pazz.sock", "/run/pazz.sock", None),
    ],
)
def test_an_address_may_be_written_as_ovs_vsctl_writes_it(text, host, port):
    assert Address.parse(text, 6653) == (host, port)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--upstream ssl:127.0.0.1:6653", "needs TLS"),
        ("--upstream unix:/run/controller.sock", "expected PORT"),
        ("--upstream tcp:127.0.0.1:0", "port 0"),
        ("--upstream tcp:127.0.0.1:openflow", "is no address"),
        ("--upstream tcp:..:6653", "no host is named"),
        ("--upstream tcp:127.0.0.1 --controller 6653", "cannot both listen"),
        ("--upstream 6653 --controller ptcp:6653", "cannot both listen"),
    ],
)
def test_an_address_that_cannot_work_is_refused_at_the_start(options, cause, capsys):
    assert main(["monitor", "--sflow=0", "--seconds=0.1", *options.split()]) == 2
    assert cause in capsys.readouterr().err


def test_a_rule_with_a_timeout_is_not_installed_without_it(tmp_path, capsys):
    folder = write_network(tmp_path / "net", s1="priority=3,ip,idle_timeout=60,actions=output:2")
    assert main(["monitor", str(folder), "--sflow=0", "--controller=0", "--seconds=0.1"]) == 2
    assert "s1.flows: priority=3,ip has a timeout" in capsys.readouterr().err


def test_the_alert_rules_use_only_metrics_that_are_served():
    path = ROOT / "examples" / "service" / "alerts.yaml"
    read_yaml(path).fields(["groups"], [])
    served = {f"{key}_total" for key in metrics._COUNTERS} | {*metrics._GAUGES, *metrics._LABELLED}
    used = set(re.findall(r"\bpazz_(\w+)", path.read_text()))
    assert len(used) > 4
    assert used <= served

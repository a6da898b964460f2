"""A user's probe strategy, on fake switches."""

from itertools import islice
from random import Random

import pytest
from fake_site import places, run_to_end
from small_networks import DESTINATION, FLOWS, SOURCE

from pazz import Corpus, Header, InputError
from pazz.extensions.built_in import STRATEGIES, load_plugins
from pazz.extensions.registry import Plugin
from pazz.extensions.running_strategy import RunningStrategy
from pazz.probing.plan import ProbePlan

PAIR = SOURCE, DESTINATION
HIDDEN = "priority=30,ip,nw_dst=198.18.1.0/24,actions=output:2"


def running(site, function):
    return RunningStrategy(Plugin("mine", function, {}), site.plane, [PAIR], 1)


def findings_by(site, function):
    session = site.session(SOURCE, dumps=True)
    session.detector.follow(ProbePlan(site.plane, [PAIR], 1, strategy=running(site, function)))
    session.detector.rate = 100
    return run_to_end(session, 2)


@pytest.mark.parametrize(("address", "found"), [("1.9", [("type-a", "s1")]), ("2.9", [])])
def test_only_the_strategys_own_probes_find_anything(fake_site, address, found):
    site = fake_site()
    site.switches.add_rule("s1", HIDDEN)
    assert (
        places(findings_by(site, lambda corpus, random: [f"tcp,nw_dst=198.18.{address}"])) == found
    )


def test_a_strategy_hears_each_result(fake_site):
    site, heard = fake_site(), set()
    site.switches.add_rule("s1", HIDDEN)

    def listening(corpus, random, results):
        heard.update((one.header["nw_dst"] >> 8 & 255, *one[1:]) for one in results)
        return [f"tcp,nw_dst=198.18.{net}.9" for net in range(3)]

    findings_by(site, listening)
    assert heard == {(0, True, DESTINATION), (1, False, DESTINATION), (2, True, None)}


def test_a_header_that_would_loop_is_never_sent(fake_site):
    loop = "priority=30,ip,nw_dst=198.18.0.0/25,actions="
    site = fake_site(
        s2=f"{FLOWS['s2']}\n{loop}in_port", s1=f"{FLOWS['s1']}\nin_port=2,{loop}in_port"
    )
    strategy = running(
        site, lambda corpus, random: ["ip,nw_dst=198.18.0.9", "ip,nw_dst=198.18.0.200"]
    )
    assert {probe.header & 255 for probe in islice(strategy.probes(), 10)} == {200}
    assert strategy.withheld == 10
    assert list(running(site, lambda corpus, random: ["ip,nw_dst=198.18.0.9"]).probes()) == []
    assert list(running(site, lambda corpus, random: []).probes()) == []


def test_the_corpus_has_the_papers_areas(fake_site):
    corpus = Corpus(fake_site().plane, PAIR)
    drawn = [header["nw_dst"] for header in corpus.sweep.draw(Random(1))]
    assert sorted(drawn) == list(range(0xC6120100, 0xC6120200)) != drawn
    assert "tcp,nw_dst=198.18.0.9" in corpus.entry & corpus.exit
    assert not corpus.residual & (corpus.sweep | corpus.entry)
    assert not corpus.matching("ip,nw_dst=198.18.1.0/24") - corpus.sweep
    assert [rule.match for rule in corpus.rules][:1] == ["ip,nw_dst=198.18.0.0/24"]


@pytest.mark.parametrize("name", ["pazz", "exhaustive", "aggregates", "guided"])
def test_a_built_in_strategy_follows_its_seed(fake_site, name):
    def first(seed):
        strategy = RunningStrategy(STRATEGIES.plugin(name), fake_site().plane, [PAIR], seed)
        return list(islice(strategy.probes(), 50))

    assert first(1) == first(1) != first(2)


def test_a_header_takes_numbers_and_text():
    header = Header("udp,nw_dst=198.18.0.9").replace(tp_dst=53, nw_src="198.19.0.1", dl_vlan=5)
    assert header == Header("udp,dl_vlan=5,nw_src=198.19.0.1,nw_dst=198.18.0.9,tp_dst=53")
    assert Header(str(header))["udp_dst"] == 53


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("yield 1 / 0", "mine.py:4: ZeroDivisionError"),
        ("yield 5", "mine.py:4: expected a header"),
        ("yield 'tcp,nw_dst=198.18.0.0/24'", "mine.py:4: a header is one packet"),
        ("yield corpus.rules[0].example.replace(tp_dst=70000)", "mine.py:4: 70000 does not fit"),
        ("yield corpus.rules[0].example.replace(reg0=1)", "mine.py:4: reg0 is no field"),
        ("yield exit()", "mine.py:4: SystemExit"),
        ("return 'tcp'", "mine.py: mine must yield"),
        ("pass", "mine.py: mine must yield"),
    ],
)
def test_a_strategys_mistake_names_its_line(fake_site, body, message):
    load_plugins(
        {"mine.py": f"import pazz\n@pazz.strategy('mine')\ndef mine(corpus, random):\n {body}"}
    )
    strategy = RunningStrategy(STRATEGIES.plugin("mine"), fake_site().plane, [PAIR], 1)
    with pytest.raises(InputError, match=message):
        next(strategy.probes())


@pytest.mark.parametrize(
    ("decorator", "message"),
    [
        ("strategy('guided')", "already a strategy named 'guided'"),
        ("strategy('paper')", "already a strategy named 'paper'"),
        ("strategy('a/b')", "is no name"),
        ("strategy", "give the strategy a name"),
        ("detector('atpg')", "already a detector named 'atpg'"),
        ("detector('probing')", "already a detector named 'probing'"),
        ("detector('new', sends='probe')", "did you mean 'probes'"),
        ("detector('new', sees=['exit'])", "did you mean 'exits'"),
    ],
)
def test_a_wrong_decorator_is_refused(decorator, message):
    with pytest.raises(InputError, match=f"other.py:2: .*{message}"):
        load_plugins({"other.py": f"import pazz\n@pazz.{decorator}\ndef new(): pass"})

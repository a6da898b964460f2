"""Each table of actions must say something of every verb, so that a new one cannot be missed."""

import pytest

from pazz.controlplane import traits, translator
from pazz.network import action_sets, exactness
from pazz.network.flow_syntax import FlowParser
from pazz.network.model import Verb

TABLES = {
    "the steps that it takes": (translator._BESIDE, translator._BEFORE, translator._WITHOUT_STEPS),
    "what it may do to a packet": (traits._EFFECTS,),
    "its place in an action set": (
        action_sets._ONCE,
        action_sets._EACH,
        action_sets._FINAL_RANKS,
        action_sets._LEFT_OUT,
    ),
}


@pytest.mark.parametrize("table", TABLES)
def test_every_verb_stands_once_in(table):
    assert sorted(verb for part in TABLES[table] for verb in part) == sorted(Verb)


def test_the_user_is_told_of_every_verb_that_state_decides():
    stateful = {verb for verb, effect in traits._EFFECTS.items() if effect.is_stateful}
    assert stateful == {*exactness._BY_STATE, Verb.UNMODELLED}


@pytest.mark.parametrize(
    "typed",
    ["LEARN(table=2)", "Meter:1", "FIN_TIMEOUT(idle_timeout=5)", "Enqueue:1:2", "Mod_Vlan_Vid:5"],
)
def test_the_case_of_an_action_s_name_does_not_matter(typed):
    rules = [FlowParser().rule(f"tcp,actions={text}") for text in (typed, typed.lower())]
    assert rules[0] == rules[1]

"""The paper's five questions, each with its claims, our answer and a verdict."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from pazz.evaluation.plot.claims import baseline, overheads, performance, reachability, setup
from pazz.evaluation.plot.results import Missing, Results
from pazz.evaluation.plot.style import Table
from pazz.evaluation.plot.verdicts import MEANINGS, RULE, Claim, joint_verdict

Part = Callable[[Results], Iterator[Claim]]


class Question(NamedTuple):
    name: str
    text: str
    parts: Sequence[Part]
    shown_in: str  # The name of a figure or table.
    # Each key in braces is a claim's. A sentence is left out if the run lacks one of its claims.
    sentences: Sequence[str]


class Answer(NamedTuple):
    question: Question
    claims: list[Claim]

    @property
    def verdict(self) -> str:
        return joint_verdict(self.claims)

    @property
    def text(self) -> str:
        values = {claim.key: claim.ours_text for claim in self.claims if claim.ours_text}
        sentences = []
        for sentence in self.question.sentences:
            with contextlib.suppress(KeyError):
                sentences.append(sentence.format_map(values))
        return " ".join(sentences)


QUESTIONS = (
    Question(
        "Q1",
        "How does PAZZ perform on topologies of varying size?",
        performance.PARTS,
        "detection",
        (
            "At 1/100 the fat-tree takes {fat-tree half} for half of the faults and {fat-tree all}"
            " for all; the paper has 40 s and 160 s.",
            "At 1/1000 the last Type-a fault takes {last Type-a at 1000}; the paper has"
            " at most 420 s.",
            "Algorithm 3 names the right switch for {localized} of the faults that leave the"
            " expected paths; the paper locates all.",
        ),
    ),
    Question(
        "Q2",
        "How does it compare with exhaustive random generation?",
        baseline.PARTS,
        "baseline-fat-tree",
        (
            "On faults that both can find, its speed-up is {detection at 100} at 1/100 and"
            " {detection at 1000} at 1/1000; the paper has 2 to 3, and under 1 PAZZ is the slower.",
            "It is {detection sweep} for faults that reach into the sweep area, and"
            " {detection residual} for those outside it.",
            "Against a baseline that does not loop it is {unlooped at 100}, and with three pairs"
            " {pairs at 100}.",
            "In closed form, faults inside the sweep area give 2 to 3 only if that area is a third"
            " to a half of all addresses. In a small one they give thousands, as the baseline"
            " hardly ever finds them.",
        ),
    ),
    Question(
        "Q3",
        "What does the reachability graph cost, beside Header Space Analysis?",
        reachability.PARTS,
        "hsa-memory",
        (
            "All paths of the fat-tree take {fat-tree graph} and {our memory}; the paper has 1.15 s"
            " and 1,500 MB.",
            "HSA finds ten paths in {search memory}; the paper has over 206,000 MB.",
            "To evaluate all of its paths, HSA would need {evaluation memory}.",
        ),
    ),
    Question(
        "Q4",
        "How long does the fuzzer take, and how much does it load the links?",
        overheads.FUZZER_PARTS,
        "table-2",
        (
            "It takes {fuzzer_seconds} on the slowest topology, and {fuzzer_after_addition_seconds}"
            " after a new rule; the paper has at most 7.5 ms.",
            "Its probes take {link} of a link; the paper has 0.04%.",
        ),
    ),
    Question(
        "Q5",
        "How much throughput do the tags cost?",
        overheads.TAGGING_PARTS,
        "overhead",
        (
            "The entry switch loses {entry}, a transit switch {transit} and the exit switch {exit};"
            " the paper has at most 1.1%.",
            "A control with a known cost of 1% measures {control}.",
        ),
    ),
)


def answers(results: Results) -> list[Answer]:
    """Those of the questions that the run has measured something of."""
    found = (Answer(question, _claims(question.parts, results)) for question in QUESTIONS)
    return [answer for answer in found if answer.claims]


def tables(results: Results) -> Iterator[Table]:
    answered = answers(results)
    groups = {answer.question.name: answer.claims for answer in answered}
    groups["other"] = _claims(setup.PARTS, results)
    if not (claims := [(name, claim) for name, own in groups.items() for claim in own]):
        return
    verdicts = {answer.question.name: answer.verdict for answer in answered}
    tally = pd.DataFrame(
        {"question": name, "verdict": verdicts.get(name, "")} | _tally(own)
        for name, own in (groups | {"all": [claim for _, claim in claims]}).items()
        if own
    )
    yield Table("tally", f"The number of claims with each verdict. {RULE}", tally)
    rows = pd.DataFrame(claim.row() | {"question": name} for name, claim in claims)
    readable = pd.DataFrame({"question": name} | claim.readable_row() for name, claim in claims)
    yield Table("claims", f"Brackets hold 95% intervals over runs. {RULE}", rows, readable)


def _tally(claims: Iterable[Claim]) -> dict[str, int]:
    counts = Counter(claim.verdict for claim in claims)
    return {verdict: counts[verdict] for verdict in MEANINGS}


def _claims(parts: Iterable[Part], results: Results) -> list[Claim]:
    claims: list[Claim] = []
    for part in parts:
        with contextlib.suppress(Missing):
            claims.extend(part(results))
    return claims

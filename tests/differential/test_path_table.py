"""Headers that share a path share the tester's work, and never its verdict by mistake."""

import random

import pytest
from generated.networks import draw_case
from generated.packets import plain_frame
from small_networks import DETOUR, SOURCE, healthy_report, write_network

from pazz.controlplane.history import History
from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.reports import Query
from pazz.network.fields import HEADER_FIELDS
from pazz.network.folder import load_network
from pazz.network.frames import header_of
from pazz.tester.tester import Tester


def test_a_path_is_walked_once_and_again_after_an_update(tmp_path, monkeypatch):
    plane = ControlPlane(load_network(write_network(tmp_path)), history=History(grace=0))
    tester = Tester(plane, plane.topology, [SOURCE])
    reports = [healthy_report(plane, f"tcp,nw_dst=198.18.0.{n},tp_src={n}") for n in range(256)]
    assert tester.judge([(reports[0], b"")]) == []
    with monkeypatch.context() as patch:
        patch.setattr(plane, "expected_reports", None)
        assert tester.judge([(one, b"") for one in reports]) == []
    plane.add_rule("s1", DETOUR)
    assert tester.judge([(reports[200], b"")]) == []
    assert [one.report for one in tester.judge([(r, b"") for r in reports])] == reports[:128]


@pytest.mark.filterwarnings("ignore::pazz.PazzWarning")
def test_headers_of_one_class_fare_alike(tmp_path):
    compared = 0
    for seed in range(40):
        draw_case(seed).write(tmp_path / str(seed))
        plane, rng = ControlPlane(load_network(tmp_path / str(seed))), random.Random(seed)
        sources = plane.topology.edges[:1]
        class_of = plane.path_table(sources).class_of
        for _ in range(60):
            header, other = (header_of(plain_frame(rng)) for _ in range(2))
            bits = sum(field.mask for field in HEADER_FIELDS if rng.random() < 0.3)
            other = header & ~bits | other & bits
            if other != header and class_of(other) == class_of(header):
                ours, theirs = (
                    [
                        (*one[:3], one.header ^ sent)
                        for one in plane.expected_reports(sources, [Query(sent)])[0]
                    ]
                    for sent in (header, other)
                )
                assert ours == theirs
                compared += bool(ours)
    assert compared > 50

"""`pazz reach` without a pair."""

import json

import pytest
from manual import ROOT
from random_networks import RandomNetwork

import pazz
from pazz.cli import main
from pazz.controlplane.plane import ControlPlane

BANK = str(ROOT / "examples" / "bank")


def test_each_cell_equals_its_pairs_own_answer():
    connected = 0
    for seed in range(30):
        network = RandomNetwork(seed, acyclic=seed % 2).network
        matrix, plane = pazz.reach_matrix(network), ControlPlane(network)
        for row, source in enumerate(network.topology.edges):
            sets = [plane.reachable(source, end) for end in network.topology.edges]
            assert matrix.destinations[row] == tuple(map(plane.space.destinations, sets))
            assert matrix.reachable[row] == tuple(one.satisfiable() for one in sets)
            connected += sum(matrix.reachable[row])
    assert connected > 100


def test_one_end_gives_a_row_or_a_column(capsys):
    for option, expected in (("--from=s1:1", [[0, 32, 0]]), ("--to=s3:2", [[32], [0], [32]])):
        assert main(["reach", BANK, option, "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["destinations"] == expected


def test_the_matrix_as_a_table_and_a_picture(tmp_path, capsys):
    for name in ("all.csv", "all.svg"):
        assert main(["reach", BANK, "--output", str(tmp_path / name)]) == 0
    assert "3 of 9 pairs" in capsys.readouterr().out
    assert (tmp_path / "all.csv").read_text().startswith("from,s1:1,s3:2,s3:3\ns1:1,0,32,0\n")
    assert ">s3:3<" in (tmp_path / "all.svg").read_text()


@pytest.mark.parametrize("options", ["--list=1", "-o all.doc", "--from=s1:1 --to=s3:2 -o all.csv"])
def test_options_that_do_not_fit_are_refused(options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["reach", BANK, *options.split()]) == 2
    assert not list(tmp_path.iterdir())

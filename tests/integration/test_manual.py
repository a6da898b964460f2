"""The manual's examples run, and every command explains itself."""

import contextlib
import json
import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from manual import ROOT, as_typed, block_with, blocks

import pazz
from pazz.cli import _parser, main
from pazz.evaluation.plan.profiles import load_profile
from pazz.evaluation.routes.reading import read_route_table
from pazz.network.action_syntax import ACTIONS
from pazz.network.field_names import FIELDS
from pazz.network.flow_syntax import FlowParser
from pazz.network.topology_file import read_topology
from pazz.testbed.seal import run_sealed

(COMMANDS,) = (action.choices for action in _parser()._subparsers._group_actions)


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_has_help_with_an_example_that_parses(name, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([name, "--help"])
    example = shlex.split(capsys.readouterr().out.partition("\nexample:\n")[2])
    assert example[:2] == ["pazz", name]
    _parser().parse_args(example[1:])
    assert f"pazz {name}" in (ROOT / "docs" / "commands.md").read_text()


@pytest.mark.parametrize("name", COMMANDS)
def test_each_option_in_a_synopsis_exists(name):
    lines = "".join(blocks("commands.md", "sh")).splitlines()
    synopsis = " ".join(line for line in lines if line.startswith(f"pazz {name} "))
    parser = COMMANDS[name]
    if name == "step":
        parser = parser._subparsers._group_actions[0].choices[synopsis.split()[2]]
    assert synopsis
    assert set(re.findall(r"--[\w-]+", synopsis)) <= set(
        re.findall(r"--[\w-]+", parser.format_help())
    )


def test_the_help_lists_every_command_once():
    listed = re.findall(r"^  (\w+)  ", _parser().epilog, re.MULTILINE)
    assert sorted(listed) == sorted(COMMANDS)


def test_the_readme_s_trial_prints_its_finding(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    (_, command), (finding,) = (blocks("../README.md", language) for language in ("sh", "text"))
    assert main([*command.split()[1:], "--seconds=3", "--rate=2000"]) == 1
    assert capsys.readouterr().out.startswith(finding)


@pytest.mark.usefixtures("beside_the_examples")
def test_getting_started_prints_what_it_says(tmp_path):
    statuses = []
    for block in blocks("getting-started.md", "sh"):
        command, _, target = block.partition(">")
        with open(target.strip() or "printed", "a") as file, contextlib.redirect_stdout(file):
            statuses.append(main(command.split()[1:]))
    assert statuses == [0, 0, 0, 0, 1, 0]
    _, *outputs, finding = blocks("getting-started.md", "text")
    assert (tmp_path / "printed").read_text().startswith("".join(outputs))
    (found,) = json.loads((tmp_path / "found.json").read_text())["findings"]
    keys = "kind", "switch", "cause", "affected", "rule_to_mend"
    assert all(found[key] in finding for key in keys)
    assert "type-a at s1" in (tmp_path / "tiny.svg").read_text()


@pytest.mark.usefixtures("beside_the_examples")
def test_a_trial_of_the_whole_network_is_consistent_and_writes_its_page(tmp_path):
    done = as_typed(block_with("--report", "probing.md"))
    assert done.stdout.splitlines()[-1].startswith("consistent"), done.stdout + done.stderr
    assert "consistent" in (tmp_path / "bank.html").read_text()


def three_processes(folder):
    """The server outlives the shell, so the output goes to a file and not to a pipe."""
    block = block_with("pazz serve", "control-plane.md")
    return as_typed(f"exec >printed 2>&1\n{block}", cwd=folder).returncode


@pytest.mark.usefixtures("beside_the_examples")
def test_the_three_processes_find_each_other(tmp_path):
    assert run_sealed(three_processes, tmp_path) == 2
    assert (tmp_path / "probes.pcap").stat().st_size > 1000 * 60
    assert "no sample" in (tmp_path / "printed").read_text()


def test_the_thrift_client_s_example_gets_the_corpus(monkeypatch):
    monkeypatch.chdir(ROOT)
    exec(blocks("control-plane.md", "python")[0], names := {})
    corpus = names["corpus"]
    assert corpus.space.destinations(corpus.entry) == 256


def test_the_short_benchmark_gives_its_figure():
    """Whether it meets its target is for a quiet machine to say."""
    done = as_typed(block_with("pazz bench", "control-plane.md"))
    assert done.returncode in (0, 1), done.stderr
    assert "400,000" in done.stdout


def test_the_campaign_s_example_blames_no_healthy_switch(tmp_path):
    (tmp_path / "campaigns").symlink_to(ROOT / "campaigns")
    (tmp_path / "tests").symlink_to(ROOT / "tests")
    (tmp_path / ".venv").symlink_to(sys.prefix)
    done = as_typed(block_with("campaigns/", "architecture.md"), cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "2 networks" in done.stdout


def test_the_api_example_runs(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    exec(blocks("api.md", "python")[0], {})
    assert "paths: 2" in capsys.readouterr().out


def test_the_sample_files_load(tmp_path):
    (path := tmp_path / "sample.yaml").write_text(blocks("formats.md", "yaml")[0])
    assert read_topology(path).links == ((("s1", 2), ("s2", 1)),)
    path.write_text(blocks("configuration.md", "yaml")[0])
    assert list(load_profile(str(path))["topologies"]) == ["grid25"]
    path.write_text(blocks("reviewers-guide.md", "yaml")[0])
    assert load_profile(str(path))["experiments"]["detection"]["strategies"][1] == "exhaustive"
    assert len(FlowParser().group(block_with("group_id", "formats.md", "text")).buckets) == 2
    path.write_text(block_with("Next Hop", "formats.md", "text"))
    assert list(read_route_table(path).values()) == [("198.19.0.1",), ()]


def test_the_profile_with_graphml_and_that_with_own_routes_are_planned(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = ROOT / "tests" / "data"
    graph = (data / "alpine.graphml").read_text().replace("Bern", "Seattle")
    Path("Abilene.graphml").write_text(graph.replace("St. Gallen", "New York"))
    shutil.copy(data / "routes" / "cef.txt", "core.txt")
    shutil.copy(data / "routes" / "frr.txt", "border.txt")
    parts = (block_with(words, "extending.md", "yaml") for words in ("Abilene", "core.txt"))
    Path("mine.yaml").write_text("".join(parts) + "experiments: {drawings: {}}")
    assert main(["step", "plan", "mine.yaml", "--output", "plan.json"]) == 0
    assert main(["step", "translate", "plan.json", "abilene", "--output", "net"]) == 0
    assert json.loads(Path("plan.json").read_text())["data"] == "own"
    assert pazz.reach("net", "Seattle:1", "New_York:1").paths


def test_the_manual_names_every_field_and_action():
    named = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "formats.md").read_text()))
    fields = {re.sub(r"reg\d+", "reg0", field.name) for field in FIELDS}
    assert (fields | set(ACTIONS)) - named == set()

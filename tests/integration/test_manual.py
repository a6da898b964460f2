"""The manual's examples run, and every command explains itself."""

import contextlib
import json
import re
import shlex
import shutil

import pytest
from manual import ROOT, blocks

from pazz.cli import _parser, main
from pazz.evaluation.plan.profiles import load_profile
from pazz.network.action_syntax import ACTIONS
from pazz.network.field_names import FIELDS
from pazz.network.topology_file import read_topology

(COMMANDS,) = (action.choices for action in _parser()._subparsers._group_actions)


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_has_help_with_an_example_that_parses(name, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([name, "--help"])
    example = shlex.split(capsys.readouterr().out.partition("\nexample:\n")[2])
    assert example[:2] == ["pazz", name]
    _parser().parse_args(example[1:])
    assert f"pazz {name}" in (ROOT / "docs" / "commands.md").read_text()


def test_the_help_lists_every_command_once():
    listed = re.findall(r"^  (\w+)  ", _parser().epilog, re.MULTILINE)
    assert sorted(listed) == sorted(COMMANDS)


def test_the_readme_s_trial_prints_its_finding(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    (_, command), (finding,) = (blocks("../README.md", language) for language in ("sh", "text"))
    assert main([*command.split()[1:], "--seconds=3", "--rate=2000"]) == 1
    assert capsys.readouterr().out.startswith(finding)


def test_getting_started_prints_what_it_says(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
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


def test_the_api_example_runs(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    exec(blocks("api.md", "python")[0], {})
    assert "paths: 2" in capsys.readouterr().out


def test_the_sample_files_load(tmp_path):
    (path := tmp_path / "sample.yaml").write_text(blocks("formats.md", "yaml")[0])
    assert read_topology(path).links == ((("s1", 2), ("s2", 1)),)
    path.write_text(blocks("configuration.md", "yaml")[0])
    assert list(load_profile(str(path))["topologies"]) == ["grid25"]


def test_the_manual_names_every_field_and_action():
    named = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "formats.md").read_text()))
    fields = {re.sub(r"reg\d+", "reg0", field.name) for field in FIELDS}
    assert (fields | set(ACTIONS)) - named == set()

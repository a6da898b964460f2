"""Running a profile in parts, and merging them."""

import json

import pytest

from pazz.cli import main

PROFILE = """\
routes: synthetic
topologies:
  one: {builder: grid, size: 2, rules: 400}
  two: {builder: grid, size: 3, rules: 900}
experiments: {drawings: {}}
"""


@pytest.fixture
def parts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.yaml").write_text(PROFILE)
    for name in ("one", "two"):
        plan, job = f"{name}/plan.json", f"drawings.{name}.1"
        for step in (
            f"plan mine.yaml --output {plan}",
            f"translate {plan} {name} --output {name}/net",
            f"job {plan} {job} --network {name}/net --output {name}/jobs/{job}.json",
        ):
            assert main(["step", *step.split()]) == 0
    return tmp_path


def test_parts_are_merged_only_when_whole_or_asked(parts, capsys):
    assert main(["merge", "one"]) == 2
    assert "1 of 2 jobs have not run, in the parts two" in capsys.readouterr().err
    for arguments, drawn in (("one --partial", 1), ("one two one", 2)):
        assert main(["merge", *arguments.split()]) == 0
        assert len(list(parts.glob("figures/mine/topology-*.png"))) == drawn


def test_parts_of_different_runs_are_refused_and_no_folder_is_lost(parts, capsys):
    assert main(["merge", "one", "two", "--output", "one"]) == 2
    assert (parts / "one" / "plan.json").exists()
    result = json.loads((path := parts / "two/jobs/drawings.two.1.json").read_text())
    result["config"]["seed"] += 1
    path.write_text(json.dumps(result))
    assert main(["merge", "one", "two"]) == 2
    assert "drawings.two.1.json: made with other settings, under seed" in capsys.readouterr().err

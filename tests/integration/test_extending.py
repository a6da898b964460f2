"""The tutorials of docs/extending.md, and what goes wrong in plugins."""

import csv

import pytest
from manual import follow_tutorial, saved_files

from pazz.errors import InputError
from pazz.evaluation.plan.plugins import TOPOLOGIES, load_plugins
from pazz.evaluation.plan.profiles import load_profile

FILES = saved_files("extending.md")


def test_each_tutorial_is_at_most_30_lines():
    for name in ("ladder", "wiretap"):
        assert (FILES[f"{name}.py"] + FILES[f"{name}.yaml"]).count("\n") <= 30


def test_both_tutorials_run_to_a_figure(tutorial):
    """The second profile extends the first, so one run covers both."""
    follow_tutorial("wiretap.yaml")
    figures = tutorial / "figures" / "wiretap"
    for name in ("topology-ladder", "detection", "detection-by-fault"):
        assert (figures / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    with (figures / "data" / "faults.csv").open() as file:
        taps = [row for row in csv.DictReader(file) if row["name"] == "tap"]
    assert {(row["topology"], row["outcome"]) for row in taps} == {("ladder", "detected")}
    assert "Table I" in (figures / "report.html").read_text()


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return (", r"mine.py:4: .*never closed"),
        ("return 1 / 0", "mine.py:4: ZeroDivisionError"),
        ("return Layout([('a', 'b')], ['a'], 'c')", "mine.py:4: 'c' is on no link"),
        ("return Layout([('a', 'b')], 'a', 'b')", "mine.py:4: sources is a list"),
        ("return Layout([(1, 2)], [1], 2)", "mine.py:4: 1 is no switch name"),
        ("return Layout(['ab'], ['a'], 'b')", "mine.py:4: a link is a pair"),
    ],
)
def test_a_plugins_mistake_names_its_line(body, message):
    def use():
        head = "from pazz import Layout, topology\n@topology('mine')\ndef mine():\n    "
        load_plugins({"mine.py": head + body})
        TOPOLOGIES.call("mine")

    with pytest.raises(InputError, match=message):
        use()


def test_a_plugin_cannot_replace_a_built_in_topology():
    with pytest.raises(InputError, match="already a topology named 'grid'"):
        load_plugins({"other.py": "import pazz\npazz.topology('grid')(lambda: None)"})


def test_a_misspelt_option_is_refused_at_its_line(tutorial):
    (tutorial / "ladder.yaml").write_text(FILES["ladder.yaml"].replace("rungs", "rung"))
    with pytest.raises(InputError, match=r"ladder.yaml:4: .*'rung'"):
        load_profile("ladder.yaml")

"""Fixtures that tests of every kind share. The helpers behind them are in `support/`."""

import shutil
from itertools import count

import pytest
from fake_site import FakeSite
from manual import ROOT, saved_files
from small_networks import DIAMOND, FLOWS, write_network

from pazz.network.action_syntax import format_actions
from pazz.network.folder import load_network
from pazz.switches import by_ofctl


def _as_written(rule):
    return f"actions={format_actions(rule.actions)}"


@pytest.fixture
def fake_site(tmp_path, monkeypatch):
    """Makes fake switches for the diamond, with some switches' flows or groups replaced."""
    numbers = count()
    # The fake prints actions as they were written, so no `ovs-ofctl` is needed to respell them.
    monkeypatch.setattr(by_ofctl, "as_dumped", lambda rules: list(map(_as_written, rules)))

    def make(topology=DIAMOND, groups=None, is_relayed=False, **flows):
        folder = write_network(tmp_path / f"site{next(numbers)}", topology, **FLOWS | flows)
        (folder / "groups").mkdir()
        for switch, text in (groups or {}).items():
            (folder / "groups" / f"{switch}.groups").write_text(text)
        return FakeSite(load_network(folder), is_relayed)

    return make


@pytest.fixture
def beside_the_examples(tmp_path, monkeypatch):
    """Makes the current folder one that holds a copy of `examples/`."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def tutorial(beside_the_examples):
    """The same folder, with the files that `docs/extending.md` tells its reader to save."""
    for name, text in saved_files("extending.md").items():
        (beside_the_examples / name).write_text(text)
    return beside_the_examples

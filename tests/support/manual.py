"""The code blocks of the manual's pages."""

import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text()
    return re.findall(rf"^```{language}\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)


def block_with(words, page, language="sh"):
    (found,) = (block for block in blocks(page, language) if words in block)
    return found


def as_typed(block, **options):
    """Runs a block in a shell that has `pazz` on its PATH, and stops at the first failure."""
    environment = options.pop("env", os.environ)
    path = f"{Path(sys.executable).parent}:{environment['PATH']}"
    return subprocess.run(
        ["bash", "-ec", block],
        env={**environment, "PATH": path},
        capture_output=True,
        text=True,
        **options,
    )


def follow_tutorial(words, status=0):
    """Runs the command in `docs/extending.md` that has these words, and returns what it prints."""
    done = as_typed(block_with(words, "extending.md"))
    assert done.returncode == status, done.stderr[-3000:]
    return done.stdout


def saved_files(page):
    """The blocks that the reader is told to save, by file name."""
    text = (ROOT / "docs" / page).read_text()
    return dict(re.findall(r"Save\sthis\s[^`]*`([\w.]+)`.*?```\w+\n(.*?)```", text, re.DOTALL))


def described_columns():
    """The columns of the data files, as often as the manual describes each."""
    rows = re.findall(r"^\|(.*)\|$", (ROOT / "docs" / "data.md").read_text(), re.MULTILINE)
    return [name for row in rows for name in re.findall(r"`(\w+)`", row.split("|")[-2])]

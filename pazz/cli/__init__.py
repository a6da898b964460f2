"""The `pazz` command: arguments and rendering. Each module with a `register` adds its commands."""

from __future__ import annotations

import argparse
import importlib
import pkgutil
import sys
import textwrap
import traceback
import warnings
from collections.abc import Iterator, Mapping, Sequence

from pazz import __version__
from pazz.cli.common import CANNOT_RUN, STDERR, discard, say
from pazz.errors import PazzError, PazzWarning

_WIDTH = 79
# The manual's three readers. A command that is not here works, but `--help` does not list it.
_COMMANDS_BY_READER = {
    "to review the artifact": ("reproduce", "merge", "doctor", "bench"),
    "for research, on a network folder": (
        *("validate", "expect", "reach", "draw", "trial", "mininet"),
        *("serve", "fuzz", "test"),
    ),
    "to operate your own switches": ("import", "audit", "diff", "monitor", "check"),
    "for the workflow": ("step",),
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pazz",
        description="Find where an SDN's switches do not do what the controller believes.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"pazz {__version__}")
    commands = parser.add_subparsers(
        required=True, metavar="COMMAND", help="one of those below; each has its own --help"
    )
    for found in pkgutil.iter_modules(__path__):
        module = importlib.import_module(f"{__name__}.{found.name}")
        if hasattr(module, "register"):
            module.register(commands)
    parser.epilog = "\n".join(
        [
            *_listing(commands.choices),
            "Exit status: 0 no findings, 1 findings, 2 could not do its job.",
        ]
    )
    return parser


def _listing(parsers: Mapping[str, argparse.ArgumentParser]) -> Iterator[str]:
    for reader, names in _COMMANDS_BY_READER.items():
        yield f"{reader}:"
        for name in names:
            label, summary = f"  {name:11}", parsers[name].description or ""
            yield textwrap.fill(
                summary, _WIDTH, initial_indent=label, subsequent_indent=" " * len(label)
            )
        yield ""


def main(arguments: Sequence[str] | None = None) -> int:
    if not sys.stderr:  # Or the next file or socket to be opened would take its place.
        discard(STDERR)
    args = _parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", PazzWarning)
            warnings.showwarning = lambda message, *_, **__: say(f"pazz: warning: {message}")
            status: int = args.run(args)
        sys.stdout.flush()
        return status
    except PazzError as error:
        say(f"pazz: {error}")
    except KeyboardInterrupt:
        say("pazz: interrupted")
        return 130
    except BrokenPipeError:  # `pazz ... | head`
        discard(sys.stdout.fileno())
    except OSError as error:
        say(f"pazz: {error}")
    except MemoryError:
        say("pazz: out of memory")
    except Exception:  # Python's own status would be 1, which here means findings.
        say(f"{traceback.format_exc()}pazz: this is a fault in PAZZ; please report it")
    return CANNOT_RUN

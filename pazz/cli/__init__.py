"""The `pazz` command: arguments and rendering. Each module with a `register` adds its commands."""

from __future__ import annotations

import argparse
import importlib
import pkgutil
import sys
import traceback
import warnings
from collections.abc import Sequence

from pazz import __version__
from pazz.cli.common import CANNOT_RUN, STDERR, discard, say
from pazz.errors import PazzError, PazzWarning


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pazz",
        description="Find where an SDN's switches do not do what the controller believes.",
        epilog="Exit status: 0 no findings, 1 findings, 2 could not do its job.",
    )
    parser.add_argument("--version", action="version", version=f"pazz {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for found in pkgutil.iter_modules(__path__):
        module = importlib.import_module(f"{__name__}.{found.name}")
        if hasattr(module, "register"):
            module.register(commands)
    return parser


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

"""The `pipesched` command. Each module adds its subcommands in `register(subparsers)`.

Every module is imported for `--help`, so each keeps its heavy imports inside its functions.
"""

import argparse
import gc
import io
import logging
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from importlib.metadata import version

from pipesched._domain.errors import PipeschedError
from pipesched._forked import allow_forks

_MODULES = ("cases", "planning", "review", "studies", "stored", "airflow")


def program() -> int:
    """`main` in a process of its own. Our libraries make a million objects that are never garbage."""
    gc.set_threshold(200_000, 20, 100)
    allow_forks()
    try:
        return main()
    finally:
        gc.freeze()  # or Python looks through them all once more as it exits


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 done, 1 input refused or plan invalid, 2 wrong usage, 130 interrupted."""
    args = _parser().parse_args(argv)
    _log_to_stderr()
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the terminal cannot spell must not stop a run
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status: int = args.run(args)
        sys.stdout.flush()
    except PipeschedError as error:
        print(error, file=sys.stderr)
        return 1
    except BrokenPipeError:  # the reader, `head` say, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"{place}{error.strerror or error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    return status


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pipesched", description="Event-aware scheduling for multi-product oil pipelines."
    )
    parser.add_argument("--version", action="version", version=f"pipesched {version('pipesched')}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in _MODULES:
        import_module(f"{__name__}.{name}").register(subparsers)
    for command in (parser, *subparsers.choices.values()):
        command.allow_abbrev = False  # an abbreviation in a script would break when a flag is added
    return parser


class _ToStderr(logging.Handler):
    """Looks the stream up for each line, since a progress bar swaps it while it shows."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):
            print(self.format(record), file=sys.stderr, flush=True)


def _log_to_stderr() -> None:
    logger = logging.getLogger("pipesched")
    logger.handlers = [_ToStderr()]
    logger.setLevel(logging.INFO)
    logger.propagate = False

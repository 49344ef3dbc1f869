"""The influence-explorer command. Each subcommand is a module with `add_parsers`."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from contextvars import copy_context
from importlib import metadata
from typing import NoReturn

from influence_core.errors import InfluenceError
from influence_core.numerics.guard import guarded
from influence_ui.cli import (
    analyze,
    check,
    conclusions,
    figure,
    hypotheses,
    report,
    serve,
    supplement,
)
from influence_ui.cli.model import as_flags
from influence_ui.cli.output import note

PROGRAM = "influence-explorer"
_BAD_INPUT, _INTERRUPTED = 2, 130


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: object) -> None:
        # An abbreviation that works today would break a script when a flag is added.
        super().__init__(**settings, allow_abbrev=False)  # type: ignore[arg-type]

    def error(self, message: str) -> NoReturn:
        raise InfluenceError(f"{message}. See {self.prog} --help.")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog=PROGRAM,
        description="Find the groups and rows that a multilevel model's conclusions rest on. "
        "Without a command, it starts the dashboard.",
    )
    with suppress(metadata.PackageNotFoundError):  # a checkout that is not installed
        parser.add_argument("--version", action="version", version=metadata.version(PROGRAM))
    subparsers = parser.add_subparsers(metavar="COMMAND", required=True)
    for module in (serve, analyze, hypotheses, conclusions, report, supplement, figure, check):
        module.add_parsers(subparsers)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if arguments is None else arguments)
    if not words or (words[0].startswith("-") and words[0] not in ("-h", "--help", "--version")):
        words.insert(0, "serve")
    for stream in (sys.stdout, sys.stderr):
        # Windows would otherwise refuse θ in a pipe, and alter the line breaks in a CSV's labels.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="replace", newline="\n")
    try:
        args = build_parser().parse_args(words)
        # A guard would hold the warning filters for as long as a server or worker runs.
        run = args.run if words[0] in ("serve", "worker") else guarded(args.run)
        status = int(copy_context().run(run, args))  # the user's words end with the command
        sys.stdout.flush()
    except InfluenceError as error:
        if error.remedy:
            error.extend(as_flags(error.remedy))
        note(f"Error: {error}")
        return _BAD_INPUT
    except MemoryError:
        note("Error: The memory ran out. Use fewer rows or a simpler model.")
        return 1
    except KeyboardInterrupt:
        note("Interrupted.")
        return _INTERRUPTED
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    return status

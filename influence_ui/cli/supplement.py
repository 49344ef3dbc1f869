"""influence-explorer supplement: check several models, and write the supplement for a referee."""

import argparse
from copy import copy
from typing import Any

from influence_core.api import Fit
from influence_core.api.papers import paper_of
from influence_core.errors import InfluenceError
from influence_core.inference.result import check_confidence
from influence_ui.cli.model import add_model_arguments, fit_model, print_warnings
from influence_ui.cli.output import (
    add_confidence_argument,
    add_focus_argument,
    note,
    print_text,
    progress,
)
from influence_ui.cli.reading import saved_models


def add_parsers(subparsers: Any) -> None:
    summary = "check one or more models, and write a supplement for a referee"
    parser = subparsers.add_parser(
        "supplement",
        help=summary,
        usage="%(prog)s FILE [FORMULA ...] --output PATH [options]",
        description=f"{summary.capitalize()}. Without a formula, it takes all the models that R "
        "has saved in the file. The sentences for the reply letter are printed.",
    )
    parser.set_defaults(run=run)
    add_model_arguments(parser, several=True)
    add_focus_argument(parser)
    add_confidence_argument(parser)
    parser.add_argument("--output", required=True, nargs="+", metavar="PATH", help=".docx or .html")


def run(args: argparse.Namespace) -> int:
    from influence_ui.reporting import files

    check_confidence(args.confidence)
    targets = [files.check_target(path, "supplement") for path in args.output]
    for target in targets:
        files.spare([args.file, args.data], target, "supplement")
    asked = [("", {"formula": formula}) for formula in args.formulas or ()]
    if not asked:
        names = [args.model] if args.model else saved_models(args).required_names()
        asked = [(name, {"formula": None, "model": name}) for name in names]
    fits: list[tuple[str, Fit | str]] = []
    for name, own in asked:
        one = copy(args)
        vars(one).update(own)
        try:
            fits.append((name, fit := fit_model(one)))
            print_warnings(fit)
        except InfluenceError as error:
            if len(asked) == 1:
                raise
            fits.append((name, str(error)))
    paper = paper_of(fits, args.focus, args.level, args.confidence, progress)
    for member in paper.members:
        if member.checked is None:
            note(f"Warning: {member.name} was not checked. {member.failure}")
    for target in targets:
        files.write_supplement(paper, target)
        note(f"Wrote {target}.")
    print_text(paper.reply)
    return 0

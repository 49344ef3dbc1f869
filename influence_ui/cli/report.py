"""The report command."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

from influence_core.conclusions.focus import focused
from influence_core.design import units_for
from influence_core.diagnostics.calibration import calibrate
from influence_core.diagnostics.local import find_scheme
from influence_core.diagnostics.review import default_scheme
from influence_core.inference.result import check_confidence
from influence_core.tables import ReadOptions, describe
from influence_ui.cli.model import add_model_arguments, fit_model, print_warnings
from influence_ui.cli.output import (
    add_confidence_argument,
    add_focus_argument,
    note,
    progress,
)
from influence_ui.cli.selectors import add_selector_arguments, selectors


def add_parsers(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "report",
        help="write a report as HTML or for Word, or its tables as a workbook",
        usage="%(prog)s FILE [FORMULA] [options]",
        description="Write a report as HTML or for Word, or its tables as a workbook.",
    )
    parser.set_defaults(run=report)
    add_model_arguments(parser)
    add_selector_arguments(
        parser, "Each gets a section. The default is the first coefficient after the intercept."
    )
    add_focus_argument(parser)
    add_confidence_argument(parser)
    parser.add_argument(
        "--output", required=True, nargs="+", metavar="PATH", help=".html, .docx or .xlsx"
    )
    parser.add_argument("--perturb", metavar="SCHEME", help="default: one that suits the level")
    parser.add_argument("--calibrate", action="store_true", help="take cutoffs from a bootstrap")


def report(args: argparse.Namespace) -> int:
    from influence_ui.reporting import files, questions
    from influence_ui.reporting.contents import gather

    check_confidence(args.confidence)
    targets = [files.check_target(path) for path in args.output]
    fit = fit_model(args)
    print_warnings(fit)
    model, focus = fit.model, focused(fit.model.design, args.focus)
    asked = questions.hypotheses(model, selectors(args, fit), args.confidence, focus)
    units, calibration = units_for(model.design, args.level), None
    if args.calibrate:
        scheme = (
            find_scheme(model, args.perturb) if args.perturb else default_scheme(model, units.level)
        )
        local = {"scheme": scheme.key, "level": scheme.level_for(units.level)} if scheme else None
        calibration = calibrate(model, units, local=local, progress=progress)
    reading = ReadOptions.of(describe(fit.data).options)
    source = files.file_source(args.file, reading)
    if args.data and args.formula is None and reading == ReadOptions(model=reading.model):
        source = replace(source, data_file=str(Path(args.data).resolve()))
    elif args.data:  # no call of the library reads two files with further options
        source = files.frame_source(fit.data)
    choices = (args.level, asked, args.perturb, calibration, args.confidence, focus)
    with fit._words.in_use():
        contents = gather(fit, source, *choices, progress)
        for target in targets:
            files.write(contents, target)
            note(f"Wrote {target}.")
    return 0

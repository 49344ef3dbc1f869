"""The figure command."""

import argparse
from typing import Any

from influence_core.inference.result import check_confidence
from influence_ui.cli.model import add_model_arguments, fit_model, print_warnings
from influence_ui.cli.output import add_confidence_argument, note, progress


def add_parsers(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "figure",
        help="draw one effect without each unit, for print",
        usage="%(prog)s FILE [FORMULA] --focus NAME --output PATH [options]",
        description="Draw one effect without each unit, for print.",
    )
    parser.set_defaults(run=figure)
    add_model_arguments(parser)
    parser.add_argument("--focus", required=True, metavar="NAME", help="a term or coefficient")
    add_confidence_argument(parser)
    parser.add_argument(
        "--output", required=True, nargs="+", metavar="PATH", help=".pdf, .svg or .png (300 dpi)"
    )
    parser.add_argument(
        "--columns",
        type=int,
        choices=(1, 2),
        default=1,
        help="the width: 85 mm or 175 mm (default: 1)",
    )


def figure(args: argparse.Namespace) -> int:
    from influence_ui.reporting.effect import check_figure_target, figure_of
    from influence_ui.reporting.files import save

    check_confidence(args.confidence)
    targets = [check_figure_target(path) for path in args.output]
    fit = fit_model(args)
    print_warnings(fit)
    drawn = figure_of(fit, args.focus, args.level, args.confidence, progress)
    for target in targets:
        save(drawn.as_bytes(target.suffix.lower()[1:], args.columns), target)
        note(f"Wrote {target}.")
    return 0

"""The commands that check a conclusion: conclusions and overturn."""

import argparse
from contextlib import suppress
from dataclasses import asdict
from typing import Any

import pandas as pd

from influence_core import conclusions
from influence_core.api import Fit
from influence_core.conclusions.changes import default_coefficient
from influence_core.conclusions.overturning import CAUTION, largest_set
from influence_core.design import units_for
from influence_core.design.wording import capitalised, unit_names
from influence_core.errors import ModelError
from influence_core.inference.hypothesis import COEFFICIENT, Hypothesis
from influence_core.inference.likelihood_ratio import fit_warnings
from influence_core.inference.scale import reported_scale
from influence_core.inference.selection import cautions, select_one
from influence_core.inference.testing import result_of
from influence_core.inference.titles import shown_name
from influence_ui.cli.model import add_model_arguments, fit_model, model_warnings, print_warnings
from influence_ui.cli.output import (
    add_confidence_argument,
    add_format_argument,
    note,
    print_csv,
    print_json,
    print_section,
    print_text,
    progress,
)
from influence_ui.cli.selectors import add_selector_arguments, selectors
from influence_ui.conclusions import words


def add_parsers(subparsers: Any) -> None:
    def command(name: str, summary: str, run: Any) -> argparse.ArgumentParser:
        usage, description = "%(prog)s FILE [FORMULA] [options]", summary.capitalize() + "."
        parser = subparsers.add_parser(name, help=summary, usage=usage, description=description)
        parser.set_defaults(run=run)
        add_model_arguments(parser)
        add_selector_arguments(parser, "By default, the first coefficient after the intercept.")
        add_confidence_argument(parser)
        return parser

    summary = "make a test without each unit, and without small sets"
    add_format_argument(command("conclusions", summary, check))
    parser = command("overturn", "find the fewest units that overturn a result", overturn)
    parser.add_argument("--share", type=float, help="the largest share of the units to remove")
    add_format_argument(parser)


def _hypothesis(fit: Fit, args: argparse.Namespace) -> Hypothesis:
    """Checked before the long work starts."""
    print_warnings(fit)
    model = fit.model
    asked = select_one(
        model.design, **selectors(args, fit) or {"coefficient": default_coefficient(model)}
    )
    result_of(model, asked, args.confidence)
    for caution in (*cautions(model.design, asked), *fit_warnings(model, asked)):
        note(f"Note: {caution}")
    return asked


def overturn(args: argparse.Namespace) -> int:
    largest_set(1, args.share)
    fit = fit_model(args)
    model = fit.model
    asked, units = _hypothesis(fit, args), units_for(model.design, args.level)
    deletion = model.deletion(units, progress=progress)
    found = conclusions.overturn(
        model,
        units,
        deletion,
        asked,
        confidence=args.confidence,
        share=args.share,
        progress=progress,
    )
    if args.format == "json":
        print_json(
            {
                key: (chosen := getattr(found, key)) and asdict(chosen)
                for key in ("sign", "significance", "both")
            }
        )
    elif args.format == "csv":
        print_csv(found.table)
    else:
        scale = reported_scale(fit.model, asked)
        print_text(words.verdict(shown_name(asked), found.full, args.confidence, scale))
        for change, chosen in found.sets.items():
            print_text(f"\n{found.sentence(change)}")
            if chosen:
                print_text(
                    f"  {capitalised(unit_names(found.level, chosen.units, len(chosen.units)))}"
                )
                them = "it" if len(chosen.units) == 1 else "them"
                estimate = "" if asked.is_term else f"{chosen.estimate:.4g}, "
                print_text(f"  Without {them}: {estimate}p = {chosen.p_value:.4g}")
    for warning in found.warnings:
        note(f"Warning: {warning}")
    for text in (*units.notes, CAUTION):
        note(f"Note: {text}")
    return 0


def check(args: argparse.Namespace) -> int:
    fit = fit_model(args)
    model, confidence = fit.model, args.confidence
    asked, units = _hypothesis(fit, args), units_for(model.design, args.level)
    for text in units.notes:
        note(f"Note: {text}")
    inputs = (model, units, model.deletion(units, progress=progress))
    how = {"confidence": confidence, "progress": progress}
    one = conclusions.leave_one_out(*inputs, asked, **how)
    if args.format == "csv":
        print_csv(one)
        return 0
    tables: dict[str, pd.DataFrame] = {
        "coefficients": fit.coefficients(confidence),
        "units": one,
        "joint": conclusions.joint_influence(*inputs, coefficient=asked, **how),
        "overview": conclusions.overview(*inputs, **how),
        "variance_ranges": conclusions.variance_ranges(*inputs),
    }
    if fit.steps:
        tables["what_if"] = fit.original.compare(fit, confidence)
        with suppress(ModelError):  # only the what-if may have this test
            before = fit.original.model
            tables["what_if_tests"] = conclusions.compare_tests(before, model, [asked], confidence)
    found = conclusions.overturn(*inputs, asked, **how)
    paragraph = conclusions.paragraph(model, fit.steps, *inputs[1:], found)
    if args.format == "json":
        about = {"coefficient": asked.name, "kind": asked.kind, "level": units.level}
        print_json({**about, **tables, "paragraph": paragraph, "warnings": model_warnings(fit)})
    else:
        _print_checks(fit, found, tables)
        print_text(f"\nFor the paper\n{paragraph}")
    return 0


def _print_checks(fit: Fit, found: conclusions.Overturn, tables: dict[str, pd.DataFrame]) -> None:
    asked, level, confidence = found.hypothesis, found.level, found.confidence
    print_text(
        words.verdict(shown_name(asked), found.full, confidence, reported_scale(fit.model, asked))
    )
    print_section("Fixed effects", words.coefficients(tables["coefficients"], confidence))
    if fit.steps:
        title = "What if: " + "; ".join(step.description for step in fit.steps)
        print_section(title, words.comparison(tables["what_if"], confidence))
    if "what_if_tests" in tables and asked.kind != COEFFICIENT:
        shown = words.compared_tests(tables["what_if_tests"], confidence)
        print_section("The test in both fits", shown)
    print_text(f"\n{words.one_unit_summary(tables['units'], level, shown_name(asked), confidence)}")
    print_section("One unit at a time", words.changers(tables["units"], level, confidence))
    print_section("Joint influence", words.joint(tables["joint"], level, confidence))
    print_text(f"\n{words.overview_summary(tables['overview'], level)}")
    print_section("All tests, fragile first", words.overview(tables["overview"], level, confidence))
    print_section("Variances", words.variance_ranges(tables["variance_ranges"], level))

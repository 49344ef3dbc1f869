"""The test command: any hypothesis, on all the data and without each unit."""

import argparse
from typing import Any

import pandas as pd

from influence_core.api.tested import HypothesisTests
from influence_core.design import units_for
from influence_core.design.wording import capitalised
from influence_core.inference.hypothesis import RATIO, TERM, TERM_II
from influence_core.inference.likelihood_ratio import METHOD
from influence_core.inference.selection import select
from influence_core.inference.testing import describe_tests
from influence_core.inference.titles import shown_name
from influence_ui.cli.model import add_model_arguments, fit_model, model_warnings, print_warnings
from influence_ui.cli.output import (
    add_confidence_argument,
    add_format_argument,
    note,
    print_csv,
    print_json,
    print_table,
    print_text,
    progress,
)
from influence_ui.cli.selectors import add_selector_arguments, selectors
from influence_ui.conclusions import words

_LISTED = 20  # units that change one conclusion


def add_parsers(subparsers: Any) -> None:
    summary = "test terms, a contrast, pairs or a reduced model, also without each unit"
    parser = subparsers.add_parser(
        "test",
        help=summary,
        usage="%(prog)s FILE [FORMULA] [options]",
        description=summary.capitalize() + ".",
    )
    parser.set_defaults(run=run)
    add_selector_arguments(parser, "By default, every term.")
    add_model_arguments(parser)
    add_confidence_argument(parser)
    add_format_argument(parser)


def run(args: argparse.Namespace) -> int:
    fit = fit_model(args)
    print_warnings(fit)
    model = fit.model
    asked, units = (
        select(model.design, **selectors(args, fit)),
        units_for(model.design, args.level),
    )
    tests = HypothesisTests.of(
        model,
        asked,
        units,
        lambda: model.deletion(units, progress=progress),
        args.confidence,
        progress,
    )
    for text in tests.notes:
        note(f"Note: {text}")
    if args.format == "json":
        warnings = [*model_warnings(fit), *tests.notes]
        print_json({"tests": _records(tests), "level": tests.level, "warnings": warnings})
    elif args.format == "csv":
        print_csv(_stacked(tests))
    else:
        _print_words(tests)
    return 0


def _records(tests: HypothesisTests) -> list[dict[Any, Any]]:
    units = dict(list(tests.units.groupby("label", sort=False)))
    return [
        record | {"units": units[label].drop(columns="label") if label in units else []}
        for record in tests.table.to_dict("records")
        for label in [record["label"]]
    ]


def _stacked(tests: HypothesisTests) -> pd.DataFrame:
    """The tests on all the data come first, with no unit."""
    units = tests.units.astype({"unit": object, "n": object, "own_df": object})
    return pd.concat([tests.table, units], ignore_index=True)[units.columns]


def _print_words(tests: HypothesisTests) -> None:
    first, confidence = tests.hypotheses[0], tests.confidence
    if first.kind in (TERM, TERM_II):
        print_text(f"Type {'II' if first.kind == TERM_II else 'III'} tests")
    elif first.pair:
        what = f"slopes of {first.slope}" if first.slope else "marginal means"
        print_text(f"Differences of {what} by {first.text}, with Tukey's adjustment")
    table = tests.table.loc[:, :"status"].drop(columns="status")  # the sentences give the scale
    if first.kind == RATIO:
        print_text(capitalised(first.name))
        table = table.drop(columns=["label", "df_den"])
    if first.is_term:
        table["df_num"] = table["df_num"].astype("Int64")
    print_table(table)
    if first.kind == RATIO:
        print_text(f"Method: {METHOD}. delta_aic is the reduced model's AIC less the full model's.")
    else:
        print_text(f"Method: {describe_tests(tests.model, 'F' if first.is_term else 't')}.")
    for j, (hypothesis, found) in enumerate(zip(tests.hypotheses, tests.outcomes, strict=True)):
        if isinstance(found, str):
            print_text(f"\n{shown_name(hypothesis)} has no test. {found}")
            continue
        # The wording takes a table with `df_num` for that of a term.
        frame = tests.without[j].drop(columns=[] if first.is_term else "df_num")
        print_text(f"\n{words.verdict(shown_name(hypothesis), found, confidence, tests.scales[j])}")
        name = hypothesis.name if hypothesis.kind == RATIO else ""  # otherwise "this term"
        print_text(words.one_unit_summary(frame, tests.level, name, confidence))
        if len(changers := words.changers(frame, tests.level, confidence)):
            print_table(changers.head(_LISTED))
        if len(changers) > _LISTED:
            print_text(f"{len(changers) - _LISTED:,} more are listed with --format csv.")

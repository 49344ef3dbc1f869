"""The arguments that every command which fits a model shares."""

import argparse
import re
import shlex
from functools import partial
from pathlib import Path

from influence_core import calls
from influence_core.api import Fit
from influence_core.conclusions.naming import named_warnings
from influence_core.conclusions.what_if import OWN_INTERCEPT, SET_ASIDE
from influence_core.errors import InfluenceError, ModelError, Remedy
from influence_core.models.incomplete.advice import advice
from influence_core.models.options import ModelOptions
from influence_core.models.selection import family_for
from influence_core.reading import load_data
from influence_core.tables import describe
from influence_core.tables.description import reading_notes
from influence_ui.cli.options import add_option_arguments, given_options
from influence_ui.cli.output import note, progress
from influence_ui.cli.reading import add_reading_arguments, print_questions, read_data
from influence_ui.cli.words import add_word_arguments, given_words
from influence_ui.model import entries


def add_model_arguments(parser: argparse.ArgumentParser, several: bool = False) -> None:
    """With `several`, any number of formulas gather in `formulas`."""
    parser.add_argument(
        "file",
        metavar="FILE",
        help="CSV, Excel, SPSS, Stata, SAS, R or Parquet; or a model that R has saved",
    )
    # With nargs="?", argparse would take it for absent as soon as a flag follows FILE.
    parser.add_argument(
        "formulas" if several else "formula",
        nargs="+" if several else None,
        metavar="[FORMULA]",
        help='as in lme4: "score ~ age + (1 | school)"; or a call from R, Stata, SPSS or SAS. '
        "A saved model needs none",
    ).required = False
    parser.add_argument(
        "--level",
        help="the units: row, a grouping factor, any column, or a:b "
        "(default: the first grouping factor, else row)",
    )
    add_option_arguments(parser)
    _add_what_ifs(parser)
    add_word_arguments(parser)
    add_reading_arguments(parser)


def _add_what_ifs(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "what if", "Repeatable, and applied in order. The level defaults to --level."
    )
    for action, text in (
        (SET_ASIDE, "leave these units out"),
        (OWN_INTERCEPT, "give each a fixed intercept"),
    ):
        group.add_argument(
            f"--{action.replace('_', '-')}",
            dest="steps",
            action="append",
            default=[],
            type=partial(lambda action, units: (action, units), action),
            metavar="[LEVEL=]A,B,...",
            help=text,
        )


def fit_model(args: argparse.Namespace) -> Fit:
    """Its words are in use for the rest of the command."""
    given, words = given_options(args), given_words(args)
    if args.formula is not None and not calls.is_call(args.formula):
        family_for(ModelOptions(**given))  # refuse a bad combination before the file is read
    if "~" in args.file and args.formula and "~" not in args.formula and Path(args.formula).suffix:
        raise ModelError("The file comes first and the formula second. Swap them.")
    data = read_data(args)
    try:
        if args.formula is None:
            name = shlex.quote(describe(data).options["model"])
            remedy = f"To fit it, add --model {name} and give this call as the formula"
            found = calls.stated_as_saved(data, given, remedy)
        else:
            reread = None if describe(data).saved else partial(load_data, args.file)
            found = calls.stated(args.formula, data, given, reread)
        data = found.table(data)
        design, options = found.design(data), found.options
    except InfluenceError:
        print_questions(data, lambda _: True)  # any of them may be the cause
        raise
    levels = (args.level or "").split(":")
    print_questions(data, lambda asked: asked.text in design.warnings or asked.column in levels)
    for text in found.notes:
        note(f"Note: {text}")
    fit = Fit(family_for(options).fit(design, options, progress), data).named(**words)
    if (offer := advice(design, data, options)) and offer.applies:
        note(f"Note: {offer.text} To do so, add --missing em.")
    for action, text in args.steps:
        level, sign, units = text.partition("=")
        named = sign and not level.startswith('"')
        fit = getattr(fit, action)(
            entries.items(units if named else text), level if named else args.level
        )
    fit._words.use()
    return fit


def as_flags(remedy: Remedy) -> str:
    """A sentence with the flags that apply a remedy. Double quotes also work on Windows."""
    flags = [f"--family {remedy.family}"] if remedy.family else []
    for condition in remedy.where:
        plain = re.fullmatch(r"\w+ != \w+", condition)
        flags.append(f'--where "{condition}"' if plain else f"--where {shlex.quote(condition)}")
    return f"To do so, add {' '.join(flags)}."


def model_warnings(fit: Fit) -> list[str]:
    """All that a reader of the results should be told about the file and the fit."""
    warnings = named_warnings(fit.model, fit.steps)
    return list(dict.fromkeys([*warnings, *reading_notes(fit.model.design.data, warnings)]))


def print_warnings(fit: Fit, notes_follow: bool = False) -> None:
    """To standard error, without those that reading the file has printed."""
    if (saved := fit.model.reproduction) and saved.agrees and not notes_follow:
        note(saved.text)
    printed = {found.text for found in describe(fit.model.design.data).notes}
    for text in named_warnings(fit.model, fit.steps):
        if text not in printed:
            note(f"Warning: {text}")

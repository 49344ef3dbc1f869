"""The flags that say which hypothesis a command is about."""

import argparse
from functools import partial

from influence_core.api import Fit
from influence_core.inference.against import reduced_text
from influence_ui.cli.reading import saved_models

_FLAGS = {
    "coefficient": ("NAME", "one coefficient"),
    "term": ("TERM", "a whole term"),
    "anova": ("II|III", "the type of a term's test (default: III)"),
    "against": (
        "MODEL",
        "the likelihood ratio against a reduced model: a formula, a call, or the name of another "
        "saved model in FILE",
    ),
    "contrast": ('"B2 - B1"', 'a linear combination of coefficients, with an optional "= value"'),
    "pairs": ('"A | B"', "differences of the marginal means of A, within each level of B if given"),
    "slope": ("COLUMN", "with --pairs: compare the slopes of this column instead of the means"),
    "pair": ('"A1 - A2"', "with --pairs: only the pair with this label"),
}


def add_selector_arguments(parser: argparse.ArgumentParser, description: str | None = None) -> None:
    group = parser.add_argument_group("what to test", description)
    for name, (metavar, text) in _FLAGS.items():
        group.add_argument(f"--{name}", metavar=metavar, help=text)


def selectors(args: argparse.Namespace, fit: Fit) -> dict[str, str]:
    """The flags that were given, as keywords of `inference.selection.select`."""
    given = {name: text for name in _FLAGS if (text := getattr(args, name)) is not None}
    if "against" in given:
        saved = partial(saved_models, args)
        given["against"] = reduced_text(fit.model, fit.data, given["against"], saved)
    return given

"""The flags that give the user's words."""

import argparse
from typing import Any

from influence_core.errors import ModelError

_FLAGS = {
    "name_units": ("LEVEL=ONE[,MANY]", "what a level's units are called: id=patient,patients"),
    "label_units": ("LEVEL=COLUMN", "the column that labels them: study=author"),
    "name_variable": ("VARIABLE=NAME", "a column's or expression's name: \"rt=reaction time\""),
    "name_level": ("VARIABLE:LEVEL=NAME", "the name of a factor's level: arm:0=control"),
}


def add_word_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "your words", "For sentences, plots and reports. All but the last are repeatable."
    )
    for name, (form, text) in _FLAGS.items():
        group.add_argument(_flag(name), action="append", default=[], metavar=form, help=text)
    group.add_argument("--name-model", metavar="NAME", help="the model's name")


def given_words(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `Fit.named`."""
    units, labels, variables = (
        dict(_split(text, "=", name) for text in getattr(args, name)) for name in list(_FLAGS)[:3]
    )
    levels: dict[str, dict[str, str]] = {}
    for text in args.name_level:
        variable, rest = _split(text, ":", "name_level")
        level, word = _split(rest, "=", "name_level", brackets=False)
        levels.setdefault(variable, {})[level] = word
    return {
        "units": {level: tuple(text.split(",")) for level, text in units.items()},
        "labels": labels,
        "variables": variables,
        "levels": levels,
        "model": args.name_model,
    }


def _split(text: str, sign: str, name: str, brackets: bool = True) -> tuple[str, str]:
    """At the first sign after which no bracket is open, since I(x == 1) can be named too."""
    for place in (i for i, letter in enumerate(text) if letter == sign and i):
        if not brackets or text.count("(", 0, place) == text.count(")", 0, place):
            return text[:place].strip(), text[place + 1 :].strip()
    raise ModelError(f"'{text}' cannot be read. Write {_flag(name)} {_FLAGS[name][0]}.")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")

"""Find and replace the names of columns in a model's texts, even in those that have a slip."""

import unicodedata
from collections.abc import Collection, Iterator, Mapping

import pandas as pd

from influence_core.errors import FormulaError
from influence_core.formula import quote
from influence_core.formula.tokens import Token, tokenize
from influence_core.models.options import OPTIONS, Kind
from influence_ui.model.draft import Draft, plain_formula, with_formula

_WITHOUT_NAMES = (Kind.CHOICE, Kind.WHOLE, Kind.NUMBER_OR_AUTO)
_NAME_A_LINE = (Kind.BY_NAME, Kind.BY_FACTOR)
_MOST_LEVELS = 200  # of a factor whose coefficients are followed


def columns_in(draft: Draft, columns: Collection[str]) -> set[str]:
    """Those of `columns` that the formula or a field names."""
    fields = [t for name, t in draft["values"].items() if OPTIONS[name].kind not in _WITHOUT_NAMES]
    named = {token.text for text in (plain_formula(draft), *fields) for token in _names(text)}
    return set(columns) if "." in named else set(columns) & {*named, *fields}


def respelled(text: str, spellings: Mapping[str, str]) -> str:
    """`text` with each name in `spellings` replaced, and nothing else touched."""
    for token in reversed(list(_names(text))):
        if (new := spellings.get(unicodedata.normalize("NFC", token.text))) is not None:
            text = text[: token.span[0]] + new + text[token.span[1] :]
    return text


def new_spellings(names: Mapping[str, str], data: pd.DataFrame | None) -> dict[str, str]:
    """Of these columns of `data`, and of their coefficients: a factor's is one word, as SexMale."""
    columns = {old: quote(new) for old, new in names.items()}
    if data is None:
        return columns
    return columns | {
        old + level: columns[old] + level
        for old in names
        if old in data and data[old].dtype == "category"
        for level in data[old].cat.categories[:_MOST_LEVELS]
        if old + level not in data
    }


def renamed_draft(draft: Draft, names: Mapping[str, str], data: pd.DataFrame | None) -> Draft:
    """The same model, after its columns have got other names. `data` has the old ones."""
    spellings, values = new_spellings(names, data), dict(draft["values"])
    for name, text in draft["values"].items():
        kind = OPTIONS[name].kind
        if kind in _NAME_A_LINE:
            lines = (line.rpartition(" = ") for line in text.split("\n"))
            values[name] = "\n".join(
                (names.get(key.strip()) or respelled(key, spellings)) + sign + value
                if sign
                else respelled(value, spellings)
                for key, sign, value in lines
            )
        elif kind not in _WITHOUT_NAMES:
            values[name] = spellings.get(text.strip()) or respelled(text, spellings)
    return with_formula(draft | {"values": values}, respelled(plain_formula(draft), spellings))


def _names(text: str) -> Iterator[Token]:
    """Without the names of functions and of their arguments."""
    tokens, depth = list(_tokens(text)), 0
    for token, after in zip(tokens, [*tokens[1:], None], strict=False):
        if token.kind == "operator":
            depth += (token.text == "(") - (token.text == ")")
        follows = after.text if after and after.kind == "operator" else ""
        is_column = follows != "(" and not (follows == "=" and depth > 0)
        if token.kind == "backticked" or (token.kind == "name" and is_column):
            yield token


def _tokens(text: str) -> Iterator[Token]:
    """What cannot be read is passed over."""
    start = 0
    while start < len(text):
        try:
            for token in tokenize(text[start:]):
                yield token._replace(span=(start + token.span[0], start + token.span[1]))
            return
        except FormulaError as error:
            start += error.span[1] if error.span else len(text)

"""A model while its call is being read, and its formula once all is known.

Reference levels depend on the rows in use, so nothing is spelled before the end.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from influence_core import limits
from influence_core.arrays import Mask
from influence_core.calls.source import Source
from influence_core.calls.translation import variables
from influence_core.calls.translation.cursor import Cursor, Word
from influence_core.calls.translation.variables import Effect, Variable, covariates, factors
from influence_core.calls.understood import Understood, reference_note
from influence_core.design.values import find_column, listing, suggestion
from influence_core.errors import FormulaError
from influence_core.formula.syntax import quote


class Block(NamedTuple):
    """Random effects of one grouping factor."""

    effects: list[Effect]
    group: tuple[str, ...]
    correlated: bool
    every_level: bool = True  # if uncorrelated: whether a factor's reference has a variance too


class Reference(NamedTuple):
    word: Word
    level: str | int  # a label, or a position in the program's order


@dataclass
class Draft:
    source: str
    text: str
    table: Source
    default_reference: int  # 0 for the first level, -1 for the last
    order: str = "internal"  # of levels; see variables.levels_in
    response: str = ""
    intercept: bool = True
    fixed: list[Effect] = field(default_factory=list)
    offsets: list[str] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    references: dict[str, Reference] = field(default_factory=dict)
    conditions: list[str] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    used: set[str] = field(default_factory=set)  # the columns whose gaps the fit will see
    listed: list[str] = field(default_factory=list)  # those whose gaps lose a row in the program
    formatted: dict[str, str] = field(default_factory=dict)  # the column that has another's levels

    @property
    def data(self) -> pd.DataFrame:
        return self.table.data

    def category(self, word: Word) -> str:
        """The column that holds the levels of this variable."""
        column = self.column(word)
        return self.formatted.get(column, column)

    def error(self, reason: str, word: Word) -> FormulaError:
        return FormulaError(reason, self.text, word.span)

    def column(self, word: Word) -> str:
        if (found := find_column(self.data, word.text)) is not None:
            return found
        alike = [name for name in self.data.columns if name.casefold() == word.text.casefold()]
        if len(alike) == 1:
            return str(alike[0])
        hint = suggestion(word.text, self.data.columns, "columns")
        raise self.error(f"There is no column '{word.text}'. {hint}", word)

    def between(self, first: Word, last: Word) -> list[Word]:
        """The columns from one to another, in the file's order."""
        names = list(self.data.columns)
        found = names[names.index(self.column(first)) : names.index(self.column(last)) + 1]
        if not found:
            raise self.error(f"{last.text} comes before {first.text} in the file. Swap them.", last)
        return [Word("name", name, (first.span[0], last.span[1])) for name in found]

    def numeric(self, word: Word, remedy: str = "Choose a numeric column.") -> str:
        column = self.column(word)
        if self.data[column].dtype.kind == "M":
            raise self.error(
                f"{column} holds dates, which each program turns into other numbers. Use a "
                "numeric column, such as the days since the start.",
                word,
            )
        if variables.codes(self.data, column) is None:
            raise self.error(f"{column} holds text, and numbers are needed here. {remedy}", word)
        return column

    def number(self, word: Word) -> str:
        """A column that the model uses, spelled as a number."""
        self.used.add(column := self.numeric(word))
        return variables.as_number(self.data, column)

    def weigh(self, cursor: Cursor) -> None:
        """By precision. SPSS and SAS leave out a row whose weight is not positive."""
        self.options["weights"] = weight = self.number(cursor.name())
        cursor.finish()
        if (variables.evaluated(weight, self.data) <= 0).any():
            self.conditions.append(f"{weight} > 0")

    def add_block(self, block: Block, word: Word) -> None:
        for other in self.blocks:
            both = [*other.effects, *block.effects]
            if set(other.group) == set(block.group) and len(variables.distinct(both)) < len(both):
                raise self.error(
                    f"This repeats a random effect of {':'.join(block.group)}, which may be its "
                    "intercept. Give each effect once.",
                    word,
                )
        self.used.update(block.group, (v.column for effect in block.effects for v in effect))
        self.blocks.append(block)

    def check_size(self, count: int) -> None:
        what = f"The call expands to at least {count:,} terms"
        limits.require("model_columns", count, what, "Use fewer terms")

    def selected(self) -> Mask:
        """The rows that meet the conditions."""
        rows = np.ones(len(self.data), dtype=bool)
        for condition in self.conditions:
            rows &= variables.evaluated(condition, self.data) == 1
        return rows

    def rows(self) -> Mask:
        """The rows that the program would use."""
        return self.selected() & self._complete([*self._in_model(), *self.listed])

    def levels(self, column: str, order: str | None = None) -> list[str]:
        return variables.levels_in(self.data, column, self.rows(), order or self.order)

    def reference(self, column: str) -> str:
        levels, chosen = self.levels(column), self.references.get(column)
        if chosen is None:
            return levels[self.default_reference]
        if isinstance(chosen.level, int):
            return levels[chosen.level]
        if chosen.level not in levels:
            hint = suggestion(chosen.level, levels, "levels")
            reason = f"{column} has no level '{chosen.level}' in the rows in use. {hint}"
            raise self.error(reason, chosen.word)
        return chosen.level

    def require_rows(self) -> None:
        if not self.rows().any():
            raise FormulaError(
                "No row meets the call's conditions and has a value for each of its variables. "
                "Loosen the conditions, or take out the variable that lacks values."
            )

    def understood(self) -> Understood:
        self.require_rows()
        self._leave_out_gaps()
        self.fixed = _with_margins(variables.distinct(self.fixed))
        spelled, references = self._factors()
        terms = [*["0"] * (not self.intercept), *(self._term(e, spelled) for e in self.fixed)]
        bars = [self._bar(block, spelled) for block in self.blocks]
        formula = f"{self.response} ~ {' + '.join([*(terms or ['1']), *self.offsets, *bars])}"
        if conditions := self.conditions:
            several = len(conditions) > 1
            self.options["subset"] = " & ".join(
                f"({text})" if several and "|" in text else text for text in conditions
            )
        self._note_coding()
        if skipped := list(dict.fromkeys(self.skipped)):
            self.notes.append(f"Skipped, with no effect on the model: {listing(skipped, 20)}.")
        notes = tuple(dict.fromkeys(self.notes))
        return Understood(self.source, formula, self.options, notes, references)

    def _in_model(self) -> set[str]:
        return self.used | {v.column for effect in self.fixed for v in effect}

    def _complete(self, columns: Sequence[str]) -> Mask:
        return self.data[list(set(columns))].notna().all(axis=1).to_numpy()

    def _leave_out_gaps(self) -> None:
        kept = self.selected() & self._complete(list(self._in_model()))
        for column in dict.fromkeys(self.listed):
            if (kept & ~self._complete([column])).any():
                self.conditions.append(f"!is.na({quote(column)})")
                self.notes.append(
                    f"The call names {column}, so rows that lack it are left out, although the "
                    "formula does not use it."
                )

    def _factors(self) -> tuple[dict[str, str], dict[str, str]]:
        """The spelling that gives each fixed factor the program's reference, and that level."""
        spelled, contrasts, references = {}, {}, {}
        for column in dict.fromkeys(c for effect in self.fixed for c in factors(effect)):
            name = variables.as_category(self.data, column)
            ours, reference = self.levels(column, "formula"), self.reference(column)
            if reference != ours[0]:
                if reference == ours[-1] and self.default_reference == -1:
                    contrasts[name] = "sas"
                else:
                    name = f"relevel({name}, ref = {variables.literal(reference)})"
            spelled[column] = name
            references[column] = reference
        if contrasts:
            self.options["contrasts"] = contrasts
        if references:
            self.notes.append(reference_note(references))
        return spelled, references

    def _term(self, effect: Effect, spelled: dict[str, str]) -> str:
        parts = []
        for (column, categorical), power in Counter(effect).items():
            if categorical:
                parts.append(spelled.get(column) or variables.as_category(self.data, column))
            else:
                number = variables.as_number(self.data, column)
                parts.append(number if power == 1 else f"I({number}^{power})")
        return ":".join(parts)

    def _bar(self, block: Block, spelled: dict[str, str]) -> str:
        slopes: list[str] = []
        effects = [effect for effect in block.effects if effect]
        for effect in _with_margins(effects) if block.correlated else effects:
            if block.correlated or not factors(effect):
                slopes.append(self._term(effect, spelled))
            else:  # || does not split a factor, so each level gets a column of its own
                (column,) = factors(effect)
                name = variables.as_category(self.data, column)
                base = None if block.every_level else self.reference(column)
                levels = [variables.literal(v) for v in self.levels(column) if v != base]
                self.check_size(len(levels))
                slopes += [f"as.numeric({name} == {level})" for level in levels]
        constant = () in block.effects
        bar = "|" if block.correlated or constant + len(slopes) == 1 else "||"
        left = " + ".join(slopes if constant else ["0", *slopes]) or "1"
        return f"({left} {bar} {':'.join(map(quote, block.group))})"

    def _note_coding(self) -> None:
        present = {tuple(sorted(effect)) for effect in self.fixed}
        for effect in self.fixed:
            if len(factors(effect)) > 1 and not present >= set(_margins(effect).values()):
                self.notes.append(
                    f"{':'.join(v.column for v in effect)} stands without some of its lower "
                    "terms. The model is the same, but its coefficients may compare other cells."
                )
        numeric = (v.column for effect in self.fixed for v in covariates(effect))
        for column in dict.fromkeys(numeric):
            if self.data[column].dtype == "category":
                self.notes.append(f"{column} enters by its numeric codes, as the call asks.")


def _margins(effect: Effect) -> dict[Variable, Effect]:
    return {v: tuple(sorted(w for w in effect if w != v)) for v in effect if v.categorical}


def _with_margins(effects: list[Effect]) -> list[Effect]:
    """With the lower terms that a formula would take to be there, although they are not.

    In these programs x*a holds a slope for every level of a. A formula drops one of them once any
    earlier term holds x, even x:z. Naming x, which x*a spans anyway, keeps the model the same.
    """
    effects = list(effects)
    while True:
        ordered = sorted(effects, key=lambda effect: len(set(effect)))
        lacking = [
            margin
            for place, effect in enumerate(ordered)
            for margin in _margins(effect).values()
            if margin and _is_lost(margin, ordered[:place])
        ]
        if len(more := variables.distinct([*effects, *lacking])) == len(effects):
            return effects
        effects = more


def _is_lost(margin: Effect, earlier: Sequence[Effect]) -> bool:
    holders = [e for e in earlier if Counter(margin).items() <= Counter(e).items()]
    return bool(holders) and all(sorted(covariates(e)) != list(covariates(margin)) for e in holders)

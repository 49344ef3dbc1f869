"""Decide what a column of text holds: numbers, ids, dates or labels."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from influence_core.arrays import Floats, Mask
from influence_core.errors import DataError
from influence_core.tables import missing, serials
from influence_core.tables.dates import parse_dates
from influence_core.tables.description import Answer, ColumnInfo, Note
from influence_core.tables.levels import categorical, spell
from influence_core.tables.numerals import Numerals, parse_numbers
from influence_core.tables.options import ReadOptions
from influence_core.tables.raw import NATIVE
from influence_core.tables.similar import merge_similar

Column = tuple[pd.Series, ColumnInfo]
_SPELLINGS = 5000  # kept for a column; each copy of the frame carries them


@dataclass(frozen=True)
class Context:
    options: ReadOptions
    decimal: str  # the file's custom
    sure: bool  # some number proves it, or the user said so
    notes: list[Note]
    texts: Sequence[pd.Series]  # every column of text, which together show the file's habits
    day_zero: str


class Cells:
    """One column, by its distinct texts, so that each is looked at once."""

    def __init__(self, name: str, values: pd.Series, context: Context) -> None:
        self.name, self.context, self.options = name, context, context.options
        texts = pa.chunked_array([pa.array(values, pa.large_string())]).combine_chunks()
        encoded = texts.fill_null("").dictionary_encode()
        self.texts, self.codes = encoded.dictionary, np.asarray(encoded.indices).astype(np.intp)
        self.counts = np.bincount(self.codes, minlength=len(self.texts))
        self.bare = pc.utf8_ltrim(self.texts, NATIVE)
        self.lacking = np.asarray(texts.is_null())  # (n,) missing, where "" is merely blank
        self.wanted = self.options.types.get(name)

    def read(self, declared: bool) -> Column:
        """`declared` text stays text, and only an empty cell is missing."""
        if declared and self.wanted is None:
            return self._labels(self._absent({""}))
        absent = self._absent(missing.NO_NUMBER)
        if self.wanted == "category":
            numeric = self._numerals(~absent).known[~absent].all() and not absent.all()
            return self._labels(absent if numeric else self._absent(missing.NO_LABEL))
        if self.wanted is None and (column := self._dates_and_serials(~absent)):
            return column
        if self.wanted != "date" and (column := self._numbers(~absent)):
            return column
        return self._dates(~absent) or self._labels(self._absent(missing.NO_LABEL))

    def as_numbers(self) -> Floats:
        """Each row's number, or NaN where it holds none."""
        return self._numerals(~self._absent(missing.NO_NUMBER)).values[self.codes]

    def _among(self, texts: pa.Array, words: set[str] | frozenset[str]) -> Mask:
        return np.array(pc.is_in(texts, pa.array(list(words), pa.large_string())))

    def _absent(self, spellings: set[str] | frozenset[str]) -> Mask:
        usual = self._among(pc.utf8_lower(self.bare), spellings)
        usual &= ~self._among(self.bare, missing.kept_for(self.options, self.name))
        codes = missing.codes_for(self.options, self.name)
        absent = usual | self._among(self.bare, codes)
        if len(numbers := missing.code_numbers(codes)):
            absent |= np.isin(self._numerals(~absent).values, numbers)
        return absent

    @cached_property
    def _by_custom(self) -> Numerals:
        return parse_numbers(self.texts, self.context.decimal)

    @cached_property
    def _otherwise(self) -> Numerals:
        return parse_numbers(self.texts, "," if self.context.decimal == "." else ".")

    def _numerals(self, present: Mask) -> Numerals:
        """By the file's custom, unless this column plainly follows the other."""
        if self._by_custom.known[present].all():
            return self._by_custom
        return max(self._by_custom, self._otherwise, key=lambda n: self.counts[n.known].sum())

    def _numbers(self, present: Mask) -> Column | None:
        numerals = self._numerals(present)
        good = present & numerals.known
        if (shares := good & numerals.percent).any():
            plain = good & ~shares & (numerals.values != 0)
            if plain.any() and self._among(self.texts, set(self.bare.to_pylist()))[plain].all():
                good &= ~min(shares, plain, key=lambda part: self.counts[part].sum())
        if (present & ~good).any():
            return self._spoilt(present, good, "number")
        if not present.any() and not self._absent(missing.NO_LABEL).all():
            return None
        self._remark_on(numerals, good)
        self._ask_about_none(present, good)
        typed = numerals.plain.filter(pa.array(good))
        if self.wanted is None and _are_ids(typed, numerals.values[good]):
            names = numerals.plain.fill_null("").to_pylist()
            return self._categorical(present, names), ColumnInfo("id")
        values = np.where(good, numerals.values, np.nan)
        whole = good.all() and (np.abs(values) < 2**53).all() and (values % 1 == 0).all()
        series = pd.Series((values.astype(np.int64) if whole else values)[self.codes])
        repeats = 2 * good.sum() <= len(self.codes) and not shares.any()
        spellings = _spellings(typed) if repeats else {}
        return series, ColumnInfo(spellings=spellings, absent_texts=self._undeclared(~present))

    def _unsettled(self, absent: Mask) -> list[int]:
        """The words that were taken for missing without the user's saying so."""
        declared = missing.codes_for(self.options, self.name)
        words = ((i, self.bare[i].as_py()) for i in np.flatnonzero(absent).tolist())
        return [position for position, word in words if word.isalpha() and word not in declared]

    def _ask_about_none(self, present: Mask, good: Mask) -> None:
        """Beside a few numbers, as in doses of none, 10 and 20, the word may name a group."""
        if self.wanted is not None or not 0 < good.sum() <= 10:
            return
        for position in self._unsettled(~present):
            word, rows = self.bare[position].as_py(), int(self.counts[position])
            if word.lower() in ("none", "null") and word != "NULL" and rows > 1:
                self.context.notes.append(
                    missing.question(self.options, self.name, word, rows, kept=False, numeric=True)
                )

    def _dates_and_serials(self, present: Mask) -> Column | None:
        """A spreadsheet's column in which only some cells were formatted as dates."""
        numbers = self._by_custom.values
        others = present & np.isnan(numbers)
        if not others.any() or np.isnat(serials.dates_of(numbers, self.context.day_zero)).all():
            return None
        texts = self.bare.filter(pa.array(others))[:50].to_pylist()
        if all(np.isnat(parse_dates(texts, order)).any() for order in ("dmy", "mdy")):
            return None
        number, date = serials.example(numbers, self.context.day_zero)
        text = (
            f"'{self.name}' holds both dates and numbers. As a spreadsheet counts days, "
            f"{number} would be {date}. Say what they are."
        )
        kinds = (("They are dates", "date"), ("They are labels", "category"))
        answers = (Answer(label, {"types": {self.name: kind}}) for label, kind in kinds)
        return self._unclear(present, text, *answers)

    def _serials(self, present: Mask) -> np.ndarray:
        numbers = np.where(present, self._numerals(present).values, np.nan)
        dates = serials.dates_of(numbers, self.context.day_zero)
        if not np.isnat(dates).all():
            number, date = serials.example(numbers, self.context.day_zero)
            text = (
                f"In '{self.name}', numbers are read as a spreadsheet's dates: {number} is {date}."
            )
            self.context.notes.append(Note(text, self.name))
        return dates

    def _remark_on(self, numerals: Numerals, good: Mask) -> None:
        name, notes = self.name, self.context.notes
        if (good & numerals.percent).any():
            notes.append(Note(f"Percentages in '{name}' are read as shares: 50% is 0.5.", name))
        if self.context.sure or numerals is not self._by_custom:
            return
        other = self._otherwise
        differs = good & (other.values != numerals.values)
        if differs.any() and other.known[good].all():
            first = int(differs.argmax())
            readings = {
                self.context.decimal: numerals,
                ",.".replace(self.context.decimal, ""): other,
            }
            spelled = {mark: spell(found.values[first]) for mark, found in readings.items()}
            answers = tuple(Answer(f"It is {v}", {"decimal": mark}) for mark, v in spelled.items())
            used, rival = spelled.values()
            text = f"In '{name}', {self.bare[first]} was read as {used}, but it could be {rival}."
            notes.append(Note(text, name, answers))

    def _dates(self, present: Mask) -> Column | None:
        asked, given = self.wanted == "date", self.options.date_order
        orders = [given] if given else ["dmy", "mdy"]
        probe = self.bare.filter(pa.array(present))[:50].to_pylist()
        if not asked and all(np.isnat(parse_dates(probe, order)).all() for order in orders):
            return None
        texts = self.bare.to_pylist()
        readings = [parse_dates(texts, order, loose=asked) for order in orders]
        if asked:
            counted = self._serials(present)
            readings = [np.where(np.isnat(dates), counted, dates) for dates in readings]
        readings.sort(key=lambda dates: int(np.isnat(dates[present]).sum()))
        best, other = readings[0], readings[-1]
        if np.isnat(best[present]).any():
            return self._spoilt(present, present & ~np.isnat(best), "date")
        if not np.isnat(other[present]).any() and (differs := present & (best != other)).any():
            text = (
                f"In '{self.name}', {texts[differs.argmax()]} could have the day or the month "
                "first. Choose the order of dates."
            )
            day, month = ({"date_order": order} for order in orders)
            return self._unclear(
                present, text, Answer("Day first", day), Answer("Month first", month)
            )
        best[~present] = np.datetime64("NaT")
        return pd.Series(best[self.codes]), ColumnInfo("date")

    def _spoilt(self, present: Mask, good: Mask, kind: str) -> Column | None:
        """For numbers or dates with a few other cells among them; None for a column of labels."""
        bad = present & ~good
        words, values = self.counts[bad].sum(), self.counts[good].sum()
        row = int(bad[self.codes].argmax())
        more = f" ({words - 1:,} more cells are not {kind}s either)" * int(words > 1)
        text = (
            f"In '{self.name}', row {row + 1} holds '{self.bare[self.codes[row]]}', which is not a "
            f"{kind} like the others{more}. Correct it, or declare it a missing value."
        )
        if self.wanted == kind:
            raise DataError(text)
        # A scale such as 0, 1, 2, 3+ has few numbers, and its word is in regular use.
        rare = values >= 50 * words or (words == 1 and values >= 4)
        if not (rare or (good.sum() > 10 and words < values)):
            return None
        strays = self.bare.filter(pa.array(bad)).to_pylist()
        codes = [*self.options.missing_codes.get(self.name, ()), *strays]
        answers = [Answer("Treat as missing", {"missing_codes": {self.name: codes}})]
        labels = Answer("They are labels", {"types": {self.name: "category"}})
        answers = answers[: len(strays) <= 10]
        if rare:
            return self._unclear(present, text, *answers, labels)
        # Words in regular use are likely meant, so the remedy that keeps their rows comes first.
        text = text.replace("Correct it,", "Make the column a category, or else correct it,")
        return self._unclear(present, text, labels, *answers)

    def _unclear(self, present: Mask, text: str, *answers: Answer) -> Column:
        self.context.notes.append(Note(text, self.name, answers))
        return self._categorical(present, self.bare.to_pylist()), ColumnInfo(
            "unclear", not_numbers=text
        )

    def _labels(self, absent: Mask) -> Column:
        # Nobody can see how an accent is encoded, or that a space is a non-breaking one.
        spaced = pc.replace_substring(self.bare, "\xa0", " ")
        names = [unicodedata.normalize("NFC", text) for text in spaced.to_pylist()]
        absent, others = absent.copy(), self.bare.filter(pa.array(~absent))[:200].to_pylist()
        for position in self._unsettled(absent):
            word, rows = names[position], int(self.counts[position])
            kept = word in missing.ALSO_WORDS and missing.is_label(
                word, rows / len(self.codes), others, self.context.texts
            )
            absent[position] = not kept
            self.context.notes.append(
                missing.question(self.options, self.name, word, rows, kept=kept)
            )
        self.context.notes.extend(
            merge_similar(self.name, names, np.flatnonzero(~absent), self.counts, self.options)
        )
        info = ColumnInfo("category", absent_texts=self._undeclared(absent))
        return self._categorical(~absent, names), info

    def _undeclared(self, absent: Mask) -> list[str]:
        """The texts in the file that were taken for missing by their look."""
        held = np.bincount(self.codes[~self.lacking], minlength=len(absent)) > 0
        declared = missing.codes_for(self.options, self.name)
        texts = self.bare.filter(pa.array(absent & held)).to_pylist()
        return [
            text for text in texts if text.lower() in missing.NO_NUMBER and text not in declared
        ]

    def _categorical(self, present: Mask, names: list[str]) -> pd.Series:
        codes = np.where(present[self.codes] & ~self.lacking, self.codes, -1)
        return pd.Series(categorical(codes, names, sort=True))


def _are_ids(typed: pa.Array, values: np.ndarray) -> bool:
    """Whether reading them as numbers would change or merge any: 007, 1.1 and 1.10, 18 digits."""
    if not len(typed) or not pc.all(pc.match_substring_regex(typed, r"^\d+(\.\d+)?$")).as_py():
        return False
    if pc.any(pc.match_substring_regex(typed, r"^(0\d|\d{16,}$)")).as_py():
        return True
    distinct = pc.count_distinct(pc.replace_substring_regex(typed, r"\.0+$", "")).as_py()
    return bool(distinct > len(np.unique(values)))


def _spellings(typed: pa.Array) -> dict[str, str]:
    """Trailing zeros, which matter if the column turns out to name groups."""
    padded = typed.filter(pc.match_substring_regex(typed, r"^\d+\.\d*[1-9]0+$"))
    if len(padded) > _SPELLINGS:
        return {}
    return {re.sub("0+$", "", text): text for text in padded.to_pylist()}

"""Stata's `if` and SAS's WHERE, as a condition in R's syntax.

Neither program has an unknown truth value. A missing number is above all others in Stata and below
them in SAS, so each comparison says what becomes of the rows that lack its variable.
"""

import math
import operator
from typing import NamedTuple

from influence_core.calls.translation import variables
from influence_core.calls.translation.cursor import Cursor, Word
from influence_core.calls.translation.draft import Draft
from influence_core.design.values import listing
from influence_core.errors import FormulaError
from influence_core.formula.syntax import quote
from influence_core.tables.description import column_info

_TESTS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_STATA = {**{sign: sign for sign in _TESTS}, "~=": "!="}
_SAS = {
    **_STATA,
    **dict(zip(("eq", "ne", "lt", "le", "gt", "ge"), _TESTS, strict=True)),
    **{"=": "==", "^=": "!=", "<>": "!="},
}
_REMEDY = "Compare variables with values, or make the condition a column of the file."


class _Operand(NamedTuple):
    word: Word
    column: str | None = None
    value: str | None = None  # in R's syntax; with no column either, the missing value


def read_condition(cursor: Cursor, draft: Draft, *, sas: bool) -> str:
    return _Reader(draft, sas).whole(cursor, negated=False)


class _Reader:
    """Outside any negation an unknown result may stand for false, since both lose the row."""

    def __init__(self, draft: Draft, sas: bool) -> None:
        self.draft, self.sas = draft, sas
        self.signs = _SAS if sas else _STATA
        self.missing = -math.inf if sas else math.inf
        self.nots = ("not", "^", "~") if sas else ("!", "~")

    def whole(self, cursor: Cursor, negated: bool) -> str:
        text = self._simple(cursor, negated)
        joints = {"&": "&", "|": "|"} | ({"and": "&", "or": "|"} if self.sas else {})
        while cursor.at(*joints):
            text += f" {joints[cursor.take().key]} {self._simple(cursor, negated)}"
        if not cursor.done:
            raise self._unreadable(cursor.word)
        return text

    def _unreadable(self, word: Word) -> FormulaError:
        return self.draft.error(f"'{word.text}' cannot be read in a condition. {_REMEDY}", word)

    def _simple(self, cursor: Cursor, negated: bool) -> str:
        # Negation binds more tightly than a comparison does, unlike R's.
        negation = cursor.accept(*self.nots)
        negated |= negation
        if cursor.at("("):
            text = f"({self.whole(cursor.bracketed(), negated)})"
        elif cursor.word.kind == "name" and cursor.ahead(1).text == "(":
            text = self._function(cursor.take(), cursor.bracketed(), negated)
        else:
            left = self._operand(cursor)
            relation = None if negation else self._relation(left, cursor, negated)
            text = relation or self._truth(left, negated)
        return _not(text) if negation else text

    def _truth(self, operand: _Operand, negated: bool) -> str:
        nonzero = self._compare(operand, "!=", _Operand(operand.word, value="0"), negated)
        return f"({nonzero} & !{_absent(operand)})" if self.sas else nonzero

    def _relation(self, left: _Operand, cursor: Cursor, negated: bool) -> str | None:
        if cursor.at(*self.signs):
            sign = self.signs[cursor.take().key]
            right = self._operand(cursor)
            text = self._compare(left, sign, right, negated)
            if self.sas and cursor.at(*self.signs):  # 1 < x < 5
                sign = self.signs[cursor.take().key]
                return f"({text} & {self._compare(right, sign, self._operand(cursor), negated)})"
            return text
        if not (self.sas and cursor.at("is", "in", "between", "not")):
            return None
        asks_missing, opposite = cursor.accept("is"), cursor.accept("not")
        negated |= opposite
        if asks_missing and cursor.accept("missing", "null"):
            text = _absent(left)
        elif cursor.accept("in"):
            text = self._among(left, self._operands(cursor.bracketed()), negated)
        elif cursor.accept("between"):
            low = self._operand(cursor)
            cursor.expect("and")
            high = self._operand(cursor)
            # SAS takes the two limits in either order.
            text = f"({self._within(left, low, high)} | {self._within(left, high, low)})"
        else:
            raise self._unreadable(cursor.word)
        return _not(text) if opposite else text

    def _function(self, name: Word, inner: Cursor, negated: bool) -> str:
        known = ("missing",) if self.sas else ("missing", "mi", "inlist", "inrange")
        if name.key not in known:
            raise self._unreadable(name)
        given = self._operands(inner)
        if name.key in ("missing", "mi"):
            return _any([_absent(operand) for operand in given])
        if name.key == "inlist" and len(given) > 1:
            return self._among(given[0], given[1:], negated)
        if name.key == "inrange" and len(given) == 3 and given[1].value and given[2].value:
            return self._within(*given)
        raise self._unreadable(name)

    def _within(self, operand: _Operand, low: _Operand, high: _Operand) -> str:
        above = self._compare(operand, ">=", low, negated=True)
        return f"({above} & {self._compare(operand, '<=', high, negated=True)})"

    def _among(self, operand: _Operand, items: list[_Operand], negated: bool) -> str:
        return _any([self._compare(operand, "==", item, negated) for item in items])

    def _operands(self, cursor: Cursor) -> list[_Operand]:
        found = [self._operand(cursor)]
        while not cursor.done:
            if not self.sas:
                cursor.expect(",")
            cursor.accept(",")
            found.append(self._operand(cursor))
        return found

    def _operand(self, cursor: Cursor) -> _Operand:
        if cursor.done:
            raise cursor.lacks("a variable or a value")
        word = cursor.take()
        if word.text == "-" and cursor.word.kind == "number":
            return _Operand(word, value=f"-{cursor.take().text}")
        if word.kind == "number":
            return _Operand(word, value=word.text)
        if word.kind == "quoted":
            text = word.text[1:-1].strip()
            return _Operand(word, value=variables.literal(text) if text else None)
        if word.text == ".":
            after = cursor.word
            is_tag = after.span[0] == word.span[1] and len(after.text) == 1 and after.kind == "name"
            return _Operand(word._replace(text=f".{cursor.take().key}") if is_tag else word)
        if word.kind != "name" or word.key in ("_n", "_n_") or "*" in word.text:
            raise self._unreadable(word)
        return _Operand(word, self.draft.column(word))

    def _compare(self, left: _Operand, sign: str, right: _Operand, negated: bool) -> str:
        if left.column is None:
            if right.column is None:
                raise self._unreadable(left.word)
            return self._compare(right, sign.translate(str.maketrans("<>", "><")), left, negated)
        test, missing = _TESTS[sign], self.missing
        is_code = right.word.text.startswith(".") and right.value is None
        if is_code and (right.word.text != "." or column_info(self.draft.data, left.column).tagged):
            return self._by_kind(left, sign, right.word)
        if right.column is None and right.value is None:
            outcomes = test(missing, missing), test(0, missing)
            if outcomes[0] == outcomes[1]:
                raise self._unreadable(right.word)
            return _absent(left) if outcomes[0] else f"!{_absent(left)}"
        text = self._plain(left, sign, right)
        gaps = [o for o in (left, right) if o.column and self.draft.data[o.column].isna().any()]
        if len(gaps) == 2:
            if any(column_info(self.draft.data, str(o.column)).tagged for o in gaps):
                reason = "Missing values of several kinds cannot be compared with each other here."
                raise self.draft.error(f"{reason} Leave them out with missing().", left.word)
            a, b = _absent(left), _absent(right)
            cases = {
                f"{a} & !{b}": test(missing, 0),
                f"!{a} & {b}": test(0, missing),
                f"{a} & {b}": test(missing, missing),
            }
            met = [case for case, holds in cases.items() if holds]
            return f"({' | '.join([f'{text} & !{a} & !{b}', *met])})"
        if not gaps:
            return text
        if not (test(missing, 0) if gaps[0] is left else test(0, missing)):
            return f"({text} & !{_absent(gaps[0])})" if negated else text
        if sign != "!=":
            self.draft.notes.append(
                f"In the condition, a missing {gaps[0].column} counts as "
                f"{'smaller' if self.sas else 'larger'} than any number, as it does in "
                f"{'SAS' if self.sas else 'Stata'}."
            )
        return f"({text} | {_absent(gaps[0])})"

    def _by_kind(self, left: _Operand, sign: str, code: Word) -> str:
        """A comparison with . or .a, which may tell the kinds of missing value apart."""
        data, column, test = self.draft.data, str(left.column), _TESTS[sign]
        tagged = {tag.lower(): rows for tag, rows in column_info(data, column).tagged.items()}
        # Among themselves they are ordered ._ . .a .b, in both programs.
        rank = {tag: -1 if tag == "._" else ord(tag[-1]) for tag in (".", code.text, *tagged)}
        plain, number = test(rank["."], rank[code.text]), test(0, self.missing)
        others = [tag for tag in tagged if test(rank[tag], rank[code.text]) != plain]
        if not others and plain != number:
            return _absent(left) if plain else f"!{_absent(left)}"
        if not others:
            return f"({_absent(left)} {'|' if plain else '&'} !{_absent(left)})"
        if not all(tagged[tag] for tag in others) or self.draft.table.reading.reshape:
            raise self.draft.error(
                f"{column} has the missing value {others[0]}, which this comparison tells from "
                "the plain dot, and those rows cannot be picked out here. Test with missing(), "
                "or make the condition a column of the file.",
                code,
            )
        self.draft.notes.append(
            f"As in {'SAS' if self.sas else 'Stata'}, {listing(others)} in {column} is not the "
            "plain dot. The subset lists those rows by their numbers."
        )
        rows = ", ".join(map(str, sorted(row for tag in others for row in tagged[tag])))
        listed = f"(seq_along({quote(column)}) %in% c({rows}))"
        if plain == number:
            return _not(listed) if plain else listed
        return f"({_absent(left)} & !{listed})" if plain else f"(!{_absent(left)} | {listed})"

    def _plain(self, left: _Operand, sign: str, right: _Operand) -> str:
        draft = self.draft
        if right.word.kind == "quoted":
            if sign not in ("==", "!="):
                reason = "Text can only be tested for equality here. List the values to keep."
                raise draft.error(reason, right.word)
            return f"{variables.as_category(draft.data, str(left.column))} {sign} {right.value}"
        remedy = "Compare it with a value in quotation marks."
        a, b = (
            o.value or variables.as_number(draft.data, draft.numeric(o.word, remedy))
            for o in (left, right)
        )
        return f"{a} {sign} {b}"


def _absent(operand: _Operand) -> str:
    return f"is.na({quote(operand.column) if operand.column else operand.value or 0})"


def _any(texts: list[str]) -> str:
    return texts[0] if len(texts) == 1 else f"({' | '.join(texts)})"


def _not(text: str) -> str:
    return f"!{text}" if text.startswith(("(", "is.na(")) else f"!({text})"

"""The effects and options of SAS's statements."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from influence_core.calls.translation.cursor import Cursor, Word
from influence_core.calls.translation.draft import Draft
from influence_core.calls.translation.variables import Effect, Variable, distinct, product


class Option(NamedTuple):
    word: Word
    value: Cursor  # what follows its equals sign, or stands in brackets after it


def read_options(cursor: Cursor) -> Iterator[Option]:
    cursor.accept("/")
    while not cursor.done:
        word, words = cursor.name("an option"), []
        if cursor.at("(") and word.key == "plots":
            cursor.bracketed()
        if cursor.accept("="):
            words = [] if cursor.at("(") else [cursor.take()]
        while cursor.at("(", "*", ".", ",", "-") or cursor.word.kind == "number":
            if cursor.at("("):
                words += [cursor.word, *_all(cursor.bracketed())]
                words.append(Word("sign", ")", words[-1].span))
            else:
                words.append(cursor.take())
                words += [cursor.take()] if words[-1].kind == "sign" else []
        end = (words[-1] if words else word).span[1]
        yield Option(word, Cursor(cursor.text, [w for w in words if w.kind != "end"], end))


def _all(cursor: Cursor) -> Iterator[Word]:
    while not cursor.done:
        yield cursor.take()


def names(cursor: Cursor, draft: Draft) -> list[Word]:
    """One name, or a list such as x1-x3 or a--c."""
    first = cursor.name()
    if not cursor.accept("-"):
        return [first]
    if cursor.accept("-"):
        return draft.between(first, cursor.name())
    last = cursor.name()
    stem = first.text.rstrip("0123456789")
    low, high = first.text[len(stem) :], last.text[len(stem) :]
    if not (last.key.startswith(stem.lower()) and low and high.isdecimal() and len(high) < 9):
        raise cursor.error("This is not a numbered list such as x1-x3. Name each variable.", last)
    numbers = range(int(low[:9]), int(high) + 1)
    if not numbers:
        raise cursor.error("This list runs backwards. Swap its ends.", last)
    draft.check_size(len(numbers))
    span = first.span[0], last.span[1]
    return [Word("name", f"{stem}{number:0{len(low)}}", span) for number in numbers]


def columns_of(cursor: Cursor, draft: Draft) -> list[str]:
    """The variables of one effect, such as id(centre), which need not be numbers."""
    found: list[str] = []
    while not found or cursor.accept("*"):
        found.append(draft.category(cursor.name()))
    if cursor.at("("):
        inner, outer = cursor.bracketed(), []
        while not inner.done:
            outer += columns_of(inner, draft)
        found = outer + found
    return list(dict.fromkeys(found))


class Effects:
    def __init__(self, draft: Draft, classes: Collection[str]) -> None:
        self.draft, self.classes = draft, classes

    def read(self, cursor: Cursor, *, random: bool = False) -> list[Effect]:
        effects: list[Effect] = []
        while not cursor.done:
            if random and cursor.accept("int", "intercept"):
                effects.append(())
            elif cursor.ahead(1).text == "-":
                effects += [(self._variable(word),) for word in names(cursor, self.draft)]
            else:
                effects += self._bars(cursor)
            self.draft.check_size(len(effects))
        return effects

    def _bars(self, cursor: Cursor) -> list[Effect]:
        effects = [self._effect(cursor)]
        while cursor.accept("|"):
            right = self._effect(cursor)
            effects = distinct([*effects, right, *(product(left, right) for left in effects)])
            self.draft.check_size(len(effects))
        if cursor.accept("@"):
            most = cursor.whole()
            return [effect for effect in effects if len(effect) <= most]
        return effects

    def _effect(self, cursor: Cursor) -> Effect:
        """Nesting gives the same columns as crossing does."""
        effect: Effect = ()
        while not effect or cursor.accept("*"):
            effect = product(effect, (self._variable(cursor.name()),))
        if cursor.at("("):
            inner = cursor.bracketed()
            while not inner.done:
                effect = product(self._effect(inner), effect)
        return effect

    def _variable(self, word: Word) -> Variable:
        column = self.draft.category(word)
        if column in self.classes:
            return Variable(column, categorical=True)
        return Variable(self.draft.numeric(word, "List it in CLASS."), categorical=False)

"""Lines that assign a whole column, as new columns of the table."""

from typing import NamedTuple

from influence_core.calls.r.reading import Reading
from influence_core.calls.r.script import ASSIGN, SAVE_MODEL
from influence_core.design.values import listing
from influence_core.errors import DataError, FormulaError
from influence_core.formula.parser import check_depth, parse_expression
from influence_core.formula.syntax import Brackets, Call, Chain, Name, Node, Prefix, mapped, quote

ASSIGNING = (ASSIGN, "mutate", "transform")


class Assignment(NamedTuple):
    name: str
    value: Node
    step: Call


def assignments(reading: Reading, step: Call) -> list[Assignment]:
    found: list[Assignment] = []
    for name, value in zip(step.keywords[1:], step.arguments[1:], strict=True):
        if not name or name.startswith(".") or str(value) == "NULL":
            reason = f"Here {step.function} can only give a column its values, as in z = x / 2."
            raise reading.error(f"{reason} {SAVE_MODEL}", value)
        # Unlike mutate, these see the table as it was before the call.
        earlier = {assignment.name for assignment in found}
        for part in (p for p in value.walk() if isinstance(p, Name) and p.name in earlier):
            if step.function == "transform" or part.table not in ("", ".data"):
                reason = f"R takes {part} as it was before this call. Use a second call for this."
                raise reading.error(reason, part)
        found.append(Assignment(name, value, step))
    return found


class Columns:
    """Makes each in turn. The table keeps one expression for a name, so a second is merged in."""

    def __init__(self, reading: Reading) -> None:
        self.reading, self.source = reading, reading.source
        self.made: dict[str, Node] = {}

    def add(self, name: str, text: str, at: Node) -> None:
        before, node = self.source.reading.derive, parse_expression(text)
        try:
            self.source.derive(name, text)
        except DataError as error:
            cause = error.__cause__
            reason = cause.reason if isinstance(cause, FormulaError) else str(error)
            reason = f"The column {quote(name)} cannot be made. {reason} {SAVE_MODEL}"
            raise self.reading.error(reason, at) from None
        if name in self.made:
            node = self._merged(name, node, at)
        self.made[name] = node
        others = {key: value for key, value in before.items() if key not in self.made}
        derive = others | {key: str(value) for key, value in self.made.items()}
        self.source.restate(derive)

    def _merged(self, name: str, node: Node, at: Node) -> Node:
        later = list(self.made)[list(self.made).index(name) + 1 :]
        old, must_move = self.made[name], bool(_reads(node) & {*later})
        if any(name in _reads(self.made[key]) for key in later) or (
            must_move and _reads(old) & {*later}
        ):
            reason = f"{name} is assigned again after other columns were made with it or from it."
            raise self.reading.error(f"{reason} Give this one another name. {SAVE_MODEL}", at)
        if must_move:
            del self.made[name]
        inner = Brackets(old.span, old) if isinstance(old, Chain | Prefix) else old

        def filled(part: Node) -> Node:
            return inner if isinstance(part, Name) and part.name == name else mapped(part, filled)

        check_depth([merged := filled(node)], "call")
        return parse_expression(str(merged))  # which limits its length

    def note(self) -> None:
        if made := [f"{quote(name)} = {node}" for name, node in self.made.items()]:
            self.source.notes.append(f"As in the script, {listing(made, 12)}.")


def _reads(node: Node) -> set[str]:
    return {part.name for part in node.walk() if isinstance(part, Name)}

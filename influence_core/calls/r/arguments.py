"""Match one call's arguments to its parameters, and hand them out one by one.

Whatever no reader has taken is refused in the end, so nothing is ignored by oversight.
"""

from collections.abc import Mapping, Sequence

import pandas as pd

from influence_core.calls.r.script import Script
from influence_core.calls.r.trees import text_of
from influence_core.calls.source import Source
from influence_core.design.values import (
    listing,
)
from influence_core.errors import FormulaError
from influence_core.formula.parser import parse_script
from influence_core.formula.syntax import (
    Call,
    Chain,
    Name,
    Node,
    Prefix,
    unwrap,
)

TRUTH = {"TRUE": True, "T": True, "1": True, "FALSE": False, "F": False, "0": False}


class Arguments:
    """Matched as R does: by whole name, by the start of a name, and then by position."""

    def __init__(self, script: Script, source: Source, call: Call, parameters: str) -> None:
        self.script, self.source, self.call, self.function = script, source, call, call.function
        self.left: dict[str, Node] = {}
        names = parameters.split()
        early = names[: names.index("...")] if "..." in names else names
        pairs = list(zip(call.keywords, call.arguments, strict=True))
        for keyword, node in sorted(pairs, key=lambda pair: (not pair[0], pair[0] not in names)):
            free = [name for name in early if name not in self.left and name.startswith(keyword)]
            if keyword and keyword not in names and len(free) > 1:
                raise self.error(f"{keyword} may be {listing(free, 9, 'or')}. Spell it out.", node)
            name = keyword if keyword in names or not free else free[0]
            if not name and str(node):
                raise self.error(f"{self.function} has no place for this argument. Name it.", node)
            if name and name in self.left:
                raise self.error(f"{name} is given twice. Remove one.", node)
            self.left[name] = node

    @property
    def data(self) -> pd.DataFrame:
        data = self.source.data
        return data if data.columns.dtype == "str" else data.rename(columns=str)

    def error(self, reason: str, node: Node) -> FormulaError:
        return FormulaError(reason, self.script.code, node.span)

    def of(self, call: Call, parameters: str) -> "Arguments":
        """Those of a call within this one."""
        return Arguments(self.script, self.source, call, parameters)

    def take(self, name: str) -> Node | None:
        """None if it is absent or NULL. A variable that was assigned above gives its value."""
        node = self.left.pop(name, None)
        if node is None or str(node) in ("", "NULL"):
            return None
        return self.resolved(node)

    def resolved(self, node: Node) -> Node:
        node = unwrap(node)
        if isinstance(node, Name) and not node.table and node.name not in self.data.columns:
            return unwrap(self.script.assigned.get(node.name, node))
        return node

    def need(self, name: str, example: str) -> Node:
        if (node := self.take(name)) is None:
            reason = f"{self.function} needs its argument {name} here, as in {name} = {example}."
            raise self.error(reason, self.call)
        return node

    def flag(self, name: str, default: bool) -> bool:
        if (node := self.take(name)) is None:
            return default
        if str(node) not in TRUTH:
            raise self.error(f"{name} must be TRUE or FALSE here. Write one of them.", node)
        return TRUTH[str(node)]

    def choice(self, name: str, choices: Sequence[str], partial: bool = True) -> str:
        """The first choice is the default, and what is not among them is refused."""
        if (node := self.take(name)) is None:
            return choices[0]
        word = text_of(node) or ""
        found = [c for c in choices if c == word or (partial and word and c.startswith(word))]
        if word in choices or len(found) == 1:
            return word if word in choices else found[0]
        quoted = listing((f'"{choice}"' for choice in choices), 9, "or")
        raise self.refusal(name, node, f"Use {quoted}.")

    def only(self, name: str, default: bool, remedy: str = "Remove it.") -> None:
        """Refuse a flag unless it has its default."""
        node = self.left.get(name, self.call)
        if self.flag(name, default) != default:
            raise self.refusal(name, node, remedy)

    def drop(self, names: str) -> list[str]:
        """Those of `names` that were given."""
        return [name for name in names.split() if self.take(name) is not None]

    def refusal(self, name: str, node: Node, remedy: str) -> FormulaError:
        written = " ".join(self.script.code[slice(*node.span)].split())
        said = f"{name} = {written}" if len(written) < 50 else f"this value of {name}"
        return self.error(f"In {self.function}, {said} is not available here. {remedy}", node)

    def refuse_rest(self, remedies: Mapping[str, str] | None = None) -> None:
        for name in list(self.left):
            given = self.left[name]
            if self.take(name) is not None:
                usual = "It may change the results, so it is not skipped. Remove it to go on."
                raise self.refusal(name, given, (remedies or {}).get(name, usual))

    def sides(self, node: Node) -> tuple[Node | None, Node]:
        """Of a formula, which may be in quotes or in as.formula()."""
        node = self.resolved(node)
        while isinstance(node, Call) and node.function in ("as.formula", "formula"):
            if len(node.arguments) != 1:
                break
            node = unwrap(node.arguments[0])
        if text_of(node) is not None:
            found = parse_script(self.script.code, (node.span[0] + 1, node.span[1] - 1))
            node = unwrap(found[0]) if len(found) == 1 else node
        if isinstance(node, Prefix) and node.operator == "~":
            return None, node.operand
        if isinstance(node, Chain) and node.operators == ("~",):
            return node.operands[0], node.operands[1]
        raise self.error("A formula is needed here. Write it out, with its ~.", node)

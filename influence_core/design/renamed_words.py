"""Words that follow their columns when these are renamed or left out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from influence_core.design.words import Words
from influence_core.errors import FormulaError
from influence_core.formula import quote
from influence_core.formula.parser import parse_expression
from influence_core.formula.syntax import Name, Node, mapped


def renamed_words(words: Words, names: Mapping[str, str | None]) -> Words:
    """`names` has each old column's new name, or None if it is gone, and its words with it."""

    def renamed(node: Node) -> Node:
        if isinstance(node, Name) and (new := names.get(node.name)):
            return replace(node, name=new, spelling="")
        return mapped(node, renamed)

    def key_for(key: str, is_level: bool) -> str | None:
        if key in names and not (is_level and key == "row"):
            return quote(new) if (new := names[key]) and is_level else new
        try:
            node = parse_expression(key)
        except FormulaError:
            return key
        changed = [names[n.name] for n in node.walk() if isinstance(n, Name) and n.name in names]
        if key == "row" or not changed:
            return key
        return None if None in changed else str(renamed(node))

    def moved(named: Mapping[str, Any], is_level: bool = False) -> dict[str, Any]:
        return {new: value for key, value in named.items() if (new := key_for(key, is_level))}

    labels = {level: names.get(column, column) for level, column in words.labels.items()}
    units = moved(words.units, is_level=True)
    return Words(
        units, moved(labels, True), moved(words.variables), moved(words.levels), words.model
    )

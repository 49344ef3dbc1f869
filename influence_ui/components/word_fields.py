"""Which words a pencil asks for, and what the answers change."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from influence_core.analyses import Analysis, Workspace
from influence_core.design import units_for
from influence_core.design.design import Design
from influence_core.design.wording import noun
from influence_core.design.words import Words
from influence_core.errors import ModelError
from influence_core.formula.syntax import Name
from influence_core.inference.hypothesis import Hypothesis
from influence_core.inference.titles import Part, level_title, parts_of, variable_title

_MOST_LEVELS = 8  # of a term's factor; each of more is named at its own coefficient


@dataclass(frozen=True)
class Field:
    path: tuple[str, ...]  # the kind of word, and then what it is for
    label: str
    value: str  # the user's own word
    default: str
    choices: Sequence[str] | None = None


def fields_for(
    space: Workspace, analysis: Analysis, level: str | None, test: str | None, model: bool
) -> list[Field]:
    words = analysis.words
    found = [Field(("model",), "The model's name", words.model, "")] if model else []
    if level is not None or test:
        design = space.summary(analysis).design
        found += _of_units(design, words, level) if level is not None else ()
        found += _of_test(design, words, Hypothesis.from_key(test)) if test else ()
    return list({field.path: field for field in found}.values())


def with_entries(words: Words, entries: Iterable[tuple[Sequence[str], Any]]) -> Words:
    """`entries` are the paths of fields, each with what it holds."""
    given = {tuple(path): value or "" for path, value in entries}
    for (kind, *keys), value in given.items():
        if kind == "model":
            words = words.updated(model=value)
        elif kind == "singular":
            plural = given["plural", keys[0]]
            if plural.strip() and not value.strip():
                raise ModelError("Give the word for one unit too, or empty both fields.")
            words = words.updated(units={keys[0]: (value, plural)})
        elif kind != "plural":
            words = words.updated(**{kind: {keys[0]: {keys[1]: value} if keys[1:] else value}})
    return words


def _of_units(design: Design, words: Words, level: str) -> Iterator[Field]:
    level = units_for(design, level or None).level
    one, many = words.units.get(level, ("", ""))
    with Words().for_design(design).in_use():
        default = noun(level)
    guess = Words(units={level: (one or default, "")}).units[level][1]
    yield Field(("singular", level), "What one unit is called", one, default)
    yield Field(("plural", level), "Plural", many * (many != guess), guess)
    columns = [name for name in design.data.columns if name != level.strip("`")]
    yield Field(("labels", level), "Label each by", words.labels.get(level, ""), "its id", columns)


def _of_test(design: Design, words: Words, test: Hypothesis) -> Iterator[Field]:
    if design.recipe is None:
        return
    of_file = Words().for_design(design)

    def variable(part: Part, label: str) -> Field:
        default = variable_title(part, words.updated(variables={part.key: ""}).for_design(design))
        return Field(("variables", part.key), label, words.variables.get(part.key, ""), default)

    for part in parts_of(design, test):
        inputs = (Part(node) for node in part.node.walk() if isinstance(node, Name))
        for column in (each for each in inputs if each.key in design.data and each.key != part.key):
            yield variable(column, column.key)
        yield variable(part, part.key)
        factor = design.recipe.factors.get(part.node)
        few = factor.levels if factor and len(factor.levels) <= _MOST_LEVELS else ()
        for level in few or part.levels:
            own = words.levels.get(part.key, {}).get(level, "")
            default = level_title(part, level, of_file)
            yield Field(("levels", part.key, level), level, own, default)
    response = Part(design.recipe.formula.response)
    yield variable(response, f"The response, {response.key}")

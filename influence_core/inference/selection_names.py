"""Find the term, the factors or the covariate that a user's text names."""

from collections.abc import Iterator

from influence_core.design import covariates
from influence_core.design.design import Design
from influence_core.design.expressions import Evaluator
from influence_core.design.values import suggestion
from influence_core.errors import FormulaError, ModelError
from influence_core.formula import quote
from influence_core.formula.computed import Computed
from influence_core.formula.parser import parse_expression
from influence_core.formula.syntax import Call, Chain, Name, Node, Prefix, unwrap
from influence_core.inference.fixed_part import per_design, recipe_of
from influence_core.inference.means import Family
from influence_core.inference.means_grid import grid_of

_FACTORS = ("factor", "as.factor", "ordered", "as.ordered", "C")
_PAIRS = 'Write pairs as "A", "A | B" for A within each level of B, or "A * B" for all cells.'


def term_names(design: Design) -> tuple[str, ...]:
    terms = design.recipe.formula.fixed.terms if design.recipe else ()
    return tuple(":".join(map(str, term)) for term in terms)


def slope_names(design: Design) -> tuple[str, ...]:
    used = {str(part) for parts in grid_of(design).uses.values() for part in parts}
    return tuple(name for name in map(quote, covariates(design)) if name in used)


def find_term(design: Design, text: str) -> int:
    """Its position. The variables may come in any order, and a column stands for its variable."""
    names, fixed = term_names(design), recipe_of(design).formula.fixed
    if text in names:
        return names.index(text)
    try:
        typed = list(_operands(_parsed(design, text), {":", "*", "%in%"}))
    except FormulaError:
        typed = []
    meanings = [_meanings(design, node) for node in typed]
    found = [
        position
        for position, term in enumerate(fixed.terms)
        if len(term) == len(typed)
        and all(options & set(term) for options in meanings)
        and set(term) <= set().union(*meanings)
    ]
    if len(found) == 1:
        return found[0]
    if found:
        raise ModelError(
            f"'{text}' could mean {' or '.join(names[j] for j in found)}. Write the term in full."
        )
    hint = suggestion(text, names, "terms") if names else "It has no predictors."
    if text in design.x_names:
        hint = f"That is a single coefficient, which can be tested as a contrast. {hint}"
    raise ModelError(f"The model has no fixed term '{text}'. {hint}")


@per_design
def find_family(design: Design, text: str, slope: str) -> Family:
    try:
        node = unwrap(
            _parsed(
                design, text.strip().removeprefix("pairwise").lstrip(" ~") if "~" in text else text
            )
        )
    except FormulaError:
        raise ModelError(f"The pairs '{text}' cannot be read. {_PAIRS}") from None
    sides = node.operands if isinstance(node, Chain) and node.operators == ("|",) else (node,)
    names = [
        tuple(_axis(design, part) for part in _operands(side, {"*", ":", "+"})) for side in sides
    ]
    if len(set(sum(names, ()))) < sum(map(len, names)):
        raise ModelError(f"'{text}' names a factor twice. {_PAIRS}")
    return Family(names[0], names[1] if names[1:] else (), slope and _slope(design, slope))


def _parsed(design: Design, text: str) -> Node:
    """A column's whole name needs no backticks here."""
    return Name((0, len(text)), text) if text in design.data.columns else parse_expression(text)


def _operands(node: Node, operators: set[str]) -> Iterator[Node]:
    node = unwrap(node)
    cells = "+" in operators and isinstance(node, Call) and node.function == "interaction"
    if (isinstance(node, Chain) and set(node.operators) <= operators) or cells:
        for operand in node.children:
            yield from _operands(operand, operators)
    else:
        yield node


def _sources(design: Design, node: Node) -> list[str]:
    return Evaluator(design.formula, design.data, {}).sources(node)


def _meanings(design: Design, typed: Node) -> set[Node]:
    """The model's variables that `typed` can stand for."""
    recipe = recipe_of(design)
    known = recipe.formula.fixed.variables
    if typed in known:
        return {typed}
    ready_made = [node for node in known if isinstance(node, Computed)]
    if spelled := [node for node in ready_made if str(node) == str(typed)]:
        return set(spelled)
    if isinstance(typed, Call) and typed.function in _FACTORS:
        known = tuple(node for node in known if node in recipe.factors)
    elif not isinstance(typed, Name):
        return set()
    columns = _sources(design, typed)
    found = {node for node in known if len(columns) == 1 and _sources(design, node) == columns}
    names = tuple(part.name for part in typed.walk() if isinstance(part, Name))
    return found | {n for n in ready_made if n in known and len(names) == 1 and n.inputs == names}


def _axis(design: Design, typed: Node) -> str:
    grid = grid_of(design)
    if str(typed) in grid.axes:
        return str(typed)
    if isinstance(typed, Chain | Prefix):
        raise ModelError(f"'{typed}' is not a factor. {_PAIRS}")
    columns = [quote(name) for name in _sources(design, typed)]
    if isinstance(typed, Name) and columns and columns[0] in grid.axes:
        return columns[0]
    used = {part for node in _meanings(design, typed) for part in grid.uses[node]}
    if len(used) == 1 and isinstance(name := next(iter(used)), str):
        return name
    hint = suggestion(str(typed), grid.axes, "factors") if grid.axes else "This model has none."
    if used & grid.covariates.keys():
        raise ModelError(
            f"{typed} is a covariate, and pairs compare the levels of a factor. To compare its "
            f"slopes, give it as the slope; to compare its values, make it a factor in the formula."
        )
    raise ModelError(f"'{typed}' is not a factor among the fixed effects. {hint}")


def _slope(design: Design, text: str) -> str:
    names = slope_names(design)
    for spelling in (text.strip(), quote(text.strip()), quote(text.strip().strip("`"))):
        if spelling in names:
            return spelling
    hint = suggestion(text, names, "columns with a slope") if names else "This model has none."
    raise ModelError(
        f"'{text}' has no slope: that takes a numeric column which enters the fixed effects "
        f"smoothly, without steps or group means. {hint}"
    )

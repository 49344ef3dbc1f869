"""Variables that take something from other rows, so that a new fit to fewer rows is another model.

Deletion keeps every column as it is. Centring and scaling are left out here where the model has the
lower terms, since a new fit then only expresses the same model in other coefficients.
"""

from collections.abc import Iterator

from influence_core.design.frame import Frame
from influence_core.design.values import listing
from influence_core.formula.parser import parse_expression
from influence_core.formula.syntax import Call, Chain, Constant, Node, unwrap
from influence_core.formula.terms import Formula, Terms
from influence_core.tables import describe

_SUMMARIES = frozenset({"mean", "median", "sd", "min", "max"})


def fixed_columns_note(formula: Formula, frame: Frame) -> str:
    """Empty if none is such. `frame` has the variables of the weights, dispersion and so on."""
    nodes = [node for node in (*formula.predictors, *frame.variables) if not is_rescaling(node)]
    nodes += filter(reads_other_rows, frame.unabsorbed)
    nodes += _new_columns_among([*formula.predictors, *frame.variables], frame)
    names = list(dict.fromkeys(map(str, [*nodes, *_unabsorbed_centres(formula)])))
    if not names:
        return ""
    depends, it, keeps = (
        ("depends", "it", "keeps") if len(names) == 1 else ("depend", "them", "keep")
    )
    return (
        f"{listing(names)} {depends} on other rows, and {keeps} the values from all the data when "
        f"a unit is left out. A new fit to the remaining rows would compute {it} again, and can "
        "give other results."
    )


def fixed_subset_note(subset: str | None, frame: Frame) -> str:
    """Empty unless other rows help to choose a row. In a condition, even a centre does."""
    if subset is None:
        return ""
    condition, derived = parse_expression(subset), describe(frame.evaluator.data).derived
    names = {new.name for new in derived if new.reads_other_rows}
    if not (reads_other_rows(condition) or names.intersection(frame.evaluator.sources(condition))):
        return ""
    return (
        f"The subset {subset} depends on other rows, and keeps its choice from all the data when a "
        "unit is left out. A new fit to the remaining rows would choose again, and can give other "
        "results."
    )


def _new_columns_among(nodes: list[Node], frame: Frame) -> list[Node]:
    """The variables that read a new column which is more than centred or scaled by other rows."""
    columns = describe(frame.evaluator.data).columns
    names = {name for name, info in columns.items() if info.from_other_rows}
    return [node for node in nodes if names and names.intersection(frame.evaluator.sources(node))]


def _unabsorbed_centres(formula: Formula) -> Iterator[Node]:
    """The variables whose centre matters, because the model lacks the term that would absorb it."""
    yield from without_lower_term(formula.fixed)
    for bar in formula.bars:
        if bar.diagonal:
            yield from filter(reads_other_rows, bar.effects.variables)
        else:
            yield from without_lower_term(bar.effects)
    yield from filter(reads_other_rows, formula.offsets)


def without_lower_term(terms: Terms) -> Iterator[Node]:
    present = {frozenset(term) for term in terms.terms}
    if terms.intercept:
        present.add(frozenset())
    for term in terms.terms:
        for node in filter(reads_other_rows, term):
            if frozenset(term) - {node} not in present:
                yield node


def reads_other_rows(node: Node) -> bool:
    return any(isinstance(part, Call) and _learns(part) for part in node.walk())


def _learns(call: Call) -> bool:
    """Whether this call itself takes a mean, a basis, knots or breaks from the data."""
    if call.function == "scale":
        given = [_argument(call, "center", 1), _argument(call, "scale", 2)]
        return any(value is None or str(value) in ("TRUE", "T") for value in given)
    if call.function == "poly":
        return str(_argument(call, "raw", 2)) not in ("TRUE", "T")
    if call.function == "cut":
        return isinstance(_argument(call, "breaks", 1), Constant)  # a number of intervals
    if call.function in ("ns", "bs"):
        return None in (_argument(call, "knots", 2), _argument(call, "Boundary.knots", 5))
    return call.function in _SUMMARIES or call.function == "ave"


def _argument(call: Call, name: str, position: int) -> Node | None:
    pairs = list(zip(call.keywords, call.arguments, strict=True))
    for keyword, argument in pairs:
        if keyword and name.startswith(keyword):
            return unwrap(argument)
    placed = [argument for keyword, argument in pairs if not keyword]
    return unwrap(placed[position]) if position < len(placed) else None


def is_rescaling(node: Node) -> bool:
    """Whether other rows at most choose a basis, which with a constant spans the same columns."""
    node = unwrap(node)
    if not reads_other_rows(node):
        return True
    if isinstance(node, Chain) and set(node.operators) <= set("+-*/"):
        steps = [("", node.operands[0]), *node.steps]
        columns = [(operator, operand) for operator, operand in steps if not _is_number(operand)]
        return len(columns) == 1 and columns[0][0] != "/" and is_rescaling(columns[0][1])
    if not isinstance(node, Call) or (x := _argument(node, "x", 0)) is None:
        return False
    # A B-spline basis spans the same curves wherever its boundary knots lie.
    splines = node.function == "bs" and (
        _argument(node, "df", 1) is None or _argument(node, "knots", 2) is not None
    )
    if splines:
        return not any(map(reads_other_rows, node.arguments))
    return node.function in ("I", "scale", "poly") and is_rescaling(x)


def _is_number(node: Node) -> bool:
    if isinstance(node, Constant) or (isinstance(node, Call) and node.function in _SUMMARIES):
        return True
    return bool(node.children) and all(map(_is_number, node.children))

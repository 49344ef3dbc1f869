"""Find the one call that fits a model among pasted statements, and what those before it set."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

from influence_core.design.values import MISSING, listing
from influence_core.errors import FormulaError
from influence_core.formula.parser import check_depth, parse_script
from influence_core.formula.syntax import (
    Brackets,
    Call,
    Chain,
    Constant,
    Name,
    Node,
    Prefix,
    Special,
    mapped,
    unwrap,
)

SAVE_MODEL = (
    "If the script prepares its data in other ways, save the fitted model in R with "
    'saveRDS(m, "m.rds") and open that file.'
)
ASSIGN = "$<-"  # R's own name for what d$x <- value calls
_ARROWS = frozenset({"<-", "<<-", "=", "->", "->>", ":=", "%<>%"})
# They cannot change the model that follows them, unless an argument does.
_HARMLESS = frozenset(
    {"library", "require", "install.packages", "p_load", "set.seed", "setwd", "data", "rm"}
    | {"head", "str", "summary", "print", "names", "dim", "View", "glimpse", "table"}
)
_QUIET = ("suppressMessages", "suppressWarnings", "suppressPackageStartupMessages")
# They report on the model inside their brackets, and leave it as it is.
_REPORTS = frozenset(
    {"summary", "print", "anova", "Anova", "coef", "fixef", "confint", "tidy", "tab_model"}
    | {"try", "system.time", "suppressMessages", "suppressWarnings"}
)


@dataclass
class Script:
    code: str
    call: Call
    assigned: dict[str, Node] = field(default_factory=dict)  # before the call
    data: Node | None = None  # from with(d, ...)
    attached: Node | None = None  # as it was at attach(d)
    contrasts: Node | None = None  # from options(contrasts = ...)
    loads: bool = False  # a line loads a workspace


def read_script(code: str, functions: Collection[str]) -> Script:
    statements = parse_script(code)
    calls = [(i, n) for i, s in enumerate(statements) for n in s.walk() if isinstance(n, Call)]
    fits = [(i, call) for i, call in calls if call.function in (*functions, "update")]
    if not fits or fits[0][1].function == "update":
        raise _unknown(code, [call for _, call in fits or calls], functions)
    if len(fits) > 1:
        reason = "This fits a second model. Paste one call, with its whole formula."
        raise FormulaError(reason, code, name_span(fits[1][1]))
    position, call = fits[0]
    script = Script(code, call)
    for statement in statements[:position]:
        _take_in(script, statement)
    for outer in statements[position].walk():
        if outer is not call and any(part is call for part in outer.walk()):
            _look_through(script, outer)
    return script


def _look_through(script: Script, outer: Node) -> None:
    """`outer` holds the call. Something like do() or step() would fit other models than it."""
    if isinstance(outer, Call) and outer.function == "with":
        script.data = outer.arguments[0]
        return
    for loop in outer.walk():
        if (
            isinstance(loop, Special)
            and loop.function in ("for", "function")
            and loop.arguments[1:]
        ):
            variable = loop.keywords[0] or loop.arguments[0]
            reason = f"The call may differ for each value of {variable}. Paste it for one value."
            raise FormulaError(f"{reason} {SAVE_MODEL}", script.code, name_span(loop))
    is_assignment = isinstance(outer, Chain) and set(outer.operators) <= {"<-", "<<-", "=", "->"}
    reports = isinstance(outer, Call) and outer.function in _REPORTS
    if not (is_assignment or reports or isinstance(outer, Brackets)):
        reason = "What stands around the call may change it. Paste the call alone."
        span = name_span(outer) if isinstance(outer, Call) else outer.span
        raise FormulaError(reason, script.code, span)


def name_span(call: Call) -> tuple[int, int]:
    return call.span[0], call.span[0] + len(call.function)


def _unknown(code: str, calls: list[Call], functions: Collection[str]) -> FormulaError:
    known = f"Paste a call to {listing(functions, 20, 'or')}, or give the formula alone."
    with_formula = [c for c in calls if "~" in code[slice(*c.span)] and not isinstance(c, Special)]
    if not with_formula:
        return FormulaError(f"No model is fitted here. {known}", code)
    call = next((c for c in with_formula if c.function not in _REPORTS), with_formula[0])
    return FormulaError(f"Calls to {call.function} cannot be read. {known}", code, name_span(call))


def _take_in(script: Script, statement: Node) -> None:
    node, code = unwrap(statement), script.code
    target = None
    if isinstance(node, Chain) and node.operators in (("<-",), ("=",), ("->",)):
        target, node = node.operands[:: -1 if node.operators == ("->",) else 1]
    while isinstance(node, Call) and node.function in _QUIET and len(node.arguments) == 1:
        node = node.arguments[0]
    for part in node.walk():
        if isinstance(part, Chain) and (signs := _ARROWS.intersection(part.operators)):
            reason = (
                f"This {min(signs)} is not run. Assign a column as in d$x <- value. {SAVE_MODEL}"
            )
            raise FormulaError(reason, code, part.span)
    if isinstance(node, Call) and node.function in ("options", "load", "attach"):
        _set_up(script, node)
    elif target is None and (isinstance(node, Name) or getattr(node, "function", "") in _HARMLESS):
        return
    elif isinstance(target, Name) and not target.table:
        script.assigned[target.name] = with_earlier(node, script.assigned)
    elif target is not None and (place := _column_of(target)):
        table, column = place
        parts = with_earlier(table, script.assigned), _within(script, node, table.name)
        script.assigned[table.name] = Call(statement.span, ASSIGN, parts, ("", column))
    else:
        reason = f"This line may change the data or the model, and it is not run. {SAVE_MODEL}"
        raise FormulaError(reason, code, statement.span)
    check_depth(list(script.assigned.values()), "call")


def _set_up(script: Script, call: Call) -> None:
    for place, (name, value) in enumerate(zip(call.keywords, call.arguments, strict=True)):
        if call.function == "attach" and not place and script.attached is None:
            script.attached = with_earlier(value, script.assigned)
        elif call.function == "options" and name == "contrasts":
            script.contrasts = value
        elif call.function == "options" and name not in ("", "na.action"):
            continue  # of printing, or of other packages
        elif call.function == "load" and (name in ("file", "verbose") or not (name or place)):
            script.loads = True
        elif str(value).strip('"') not in ("na.omit", "na.exclude", "na.fail"):
            reason = f"In {call.function}, {name or 'this argument'} cannot be honoured. Remove it."
            raise FormulaError(reason, script.code, value.span)


def _column_of(node: Node) -> tuple[Name, str] | None:
    """The table and the column of d$x, d[["x"]] or d[, "x"]."""
    if isinstance(node, Name) and node.table:
        return Name(node.span, node.table.strip("`")), node.name
    if isinstance(node, Special) and node.function == "[" and len(node.arguments) == 3:
        table, rows, column = node.arguments
        is_named = isinstance(column, Constant) and isinstance(column.value, str)
        if isinstance(table, Name) and not table.table and not str(rows) and is_named:
            return table, str(getattr(column, "value", ""))
    return None


def _within(script: Script, node: Node, table: str, bare: bool = False) -> Node:
    """With the columns of `table` named alone. Inside with(), R finds them `bare`."""
    if (place := _column_of(node)) and place[0].name == table:
        return Name(node.span, place[1])
    is_with = isinstance(node, Call) and node.function == "with" and len(node.arguments) == 2
    if is_with and str(node.children[0]) == table:
        return _within(script, node.children[1], table, bare=True)
    if not isinstance(node, Name) or (bare and not node.table):
        return mapped(node, lambda part: _within(script, part, table, bare))
    value = script.assigned.get(node.name, node)
    if not node.table and not any(isinstance(part, Name) for part in value.walk()):
        return Brackets(node.span, value) if isinstance(value, Chain | Prefix) else value
    if not node.table and (node.spelling or node.name in ("T", "F", "pi") or node.name in MISSING):
        return node
    reason = f"{node} is not a column of {table}, written {table}${node.name}. {SAVE_MODEL}"
    raise FormulaError(reason, script.code, node.span)


def _as_own(node: Node, table: str) -> Node:
    """In d[d$x > 0, ], x is of the table that is cut, whatever a later line makes of d."""
    if isinstance(node, Name) and node.table == table:
        return replace(node, table=".data")
    return mapped(node, lambda part: _as_own(part, table))


def with_earlier(value: Node, assigned: dict[str, Node]) -> Node:
    """In `d <- subset(d, x > 0)`, the inner d is the one from before."""
    if isinstance(value, Name) and not value.table:
        return assigned.get(value.name, value)
    if isinstance(value, Call) and value.arguments:
        first, *rest = value.arguments
        if value.function in ("[", "subset", "filter") and isinstance(first, Name):
            rest = [_as_own(argument, str(first)) for argument in rest]
        return replace(value, arguments=(with_earlier(first, assigned), *rest))
    return value

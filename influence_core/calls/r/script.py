"""Find the one call that fits a model among pasted statements, and what those before it set."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

from influence_core.design.values import listing
from influence_core.errors import FormulaError
from influence_core.formula.parser import check_depth, parse_script
from influence_core.formula.syntax import Brackets, Call, Chain, Name, Node, unwrap

# They cannot change the model that follows them.
_HARMLESS = frozenset(
    {"library", "require", "install.packages", "p_load", "set.seed", "setwd", "data", "load"}
    | {"suppressMessages", "suppressPackageStartupMessages", "attach", "rm"}
    | {"head", "str", "summary", "print", "names", "dim", "View", "glimpse", "table"}
)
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
    contrasts: Node | None = None  # from options(contrasts = ...)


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
    with_formula = [c for c in calls if "~" in code[slice(*c.span)]]
    if not with_formula:
        return FormulaError(f"No model is fitted here. {known}", code)
    call = with_formula[0]
    return FormulaError(f"Calls to {call.function} cannot be read. {known}", code, name_span(call))


def _take_in(script: Script, statement: Node) -> None:
    node = unwrap(statement)
    if isinstance(node, Call) and node.function == "options":
        settings = dict(zip(node.keywords, node.arguments, strict=True))
        script.contrasts = settings.get("contrasts", script.contrasts)
        return
    if isinstance(node, Name) or (isinstance(node, Call) and node.function in _HARMLESS):
        return
    if isinstance(node, Chain) and node.operators in (("<-",), ("=",), ("->",)):
        target, value = node.operands[:: -1 if node.operators == ("->",) else 1]
        if isinstance(value, Call) and value.function == "options":
            _take_in(script, value)
            return
        if isinstance(target, Name) and not target.table:
            script.assigned[target.name] = value = with_earlier(value, script.assigned)
            check_depth([value], "call")
            return
    raise FormulaError(
        "This line may change the data or the model, and it is not run. Remove it, and make the "
        "change in the file or in the call itself, as with factor(x) in the formula.",
        script.code,
        statement.span,
    )


def with_earlier(value: Node, assigned: dict[str, Node]) -> Node:
    """In `d <- subset(d, x > 0)`, the inner d is the one from before."""
    if isinstance(value, Name) and not value.table:
        return assigned.get(value.name, value)
    if isinstance(value, Call) and value.arguments:
        first, *rest = value.arguments
        return replace(value, arguments=(with_earlier(first, assigned), *rest))
    return value

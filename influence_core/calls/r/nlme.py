"""Calls to lme and gls: their random effects, and where their reports differ from ours."""

from influence_core.calls.r import residuals
from influence_core.calls.r.reading import Reading
from influence_core.calls.r.regression import method
from influence_core.calls.r.trees import bar_of
from influence_core.formula.syntax import Call, Chain, Node, quote

OWN_TESTS = "For its own tests, choose containment degrees of freedom."
_GENERAL = ("pdSymm", "pdLogChol", "pdNatural")
_FORMS = "Write random = ~ x | group, or list(group = ~ x)."


def lme(reading: Reading) -> str:
    fixed = _fixed(reading, "fixed", "Move it to the argument random.")
    terms, groups = _random(reading, reading.need("random", "~ 1 | group"))
    formula = " + ".join([fixed, *terms])
    reading.drop("keep.data")
    residuals.read(reading, formula, groups)
    reading.notes.append(
        "lme counts degrees of freedom by the levels of grouping, so its p-values and intervals "
        f"may differ from these. {OWN_TESTS}"
    )
    return formula


def gls(reading: Reading) -> str:
    formula = _fixed(reading, "model", "Call lme instead.")
    residuals.read(reading, formula, [])
    if "correlation" in reading.options or "dispersion" in reading.options:
        reading.notes.append(
            "gls tests on n − p degrees of freedom, so its p-values and intervals may differ "
            f"from these. {OWN_TESTS}"
        )
    return formula


def _fixed(reading: Reading, name: str, remedy: str) -> str:
    response, terms = reading.model(name)
    reading.refuse_bars(terms, remedy)
    for node in terms.walk():
        if isinstance(node, Call) and node.function == "offset":
            raise reading.error("nlme fits no offset. Subtract it from the response.", node)
    method(reading, reading.choice("method", ("REML", "ML")) == "REML")
    if reading.options["method"] == "ml":
        reading.notes.append(
            f"Under ML, the standard errors in {reading.function}'s summary are these times "
            f"√(n / (n − p)). {OWN_TESTS}"
        )
    return f"{reading.text(response)} ~ {reading.text(terms)}"


def _random(reading: Reading, node: Node) -> tuple[list[str], list[str]]:
    """The random terms, and the grouping factors from the outermost in."""
    if not (isinstance(node, Call) and node.function == "list"):
        if isinstance(node, Call) and node.function.startswith("pd"):
            raise reading.error(f"Name the group, as in list(group = {node.function}(~ x)).", node)
        bar = _bar(reading, node)
        return [f"({reading.text(bar)})"], reading.nesting(bar.operands[1])
    terms, groups = [], list[str]()
    for keyword, argument in zip(node.keywords, node.arguments, strict=True):
        if keyword:
            inner, blocks = [quote(keyword)], _blocks(reading, reading.resolved(argument))
        else:
            bar = _bar(reading, argument)
            inner, blocks = reading.nesting(bar.operands[1]), [("", bar.operands[0])]
        for group in inner:  # in nlme, each entry is nested in those before it
            groups += [group] * (group not in groups)
            within = ":".join(groups)
            terms += [f"{kind}({reading.text(effects)} | {within})" for kind, effects in blocks]
    if not terms:
        raise reading.error(_FORMS, node)
    if len(set(terms)) < len(terms):
        raise reading.error("A random effect is given twice. Remove one.", node)
    return terms, groups


def _bar(reading: Reading, node: Node) -> Chain:
    bar = bar_of(reading.one_sided(node))
    if bar is None or bar.operators != ("|",):
        raise reading.error(f"This names no group after a single bar. {_FORMS}", node)
    return bar


def _blocks(reading: Reading, node: Node) -> list[tuple[str, Node]]:
    """The independent sets of one group's effects, each with "diag" if they are uncorrelated."""
    kind = ""
    if isinstance(node, Call) and node.function.startswith("pd"):
        call, arguments = node, reading.of(node, "value form nam data")
        node = arguments.take("form") or arguments.need("value", "~ x")
        reading.skipped += [
            f"the starting value of {call.function}" for _ in arguments.drop("value")
        ]
        arguments.refuse_rest()
        if call.function == "pdBlocked" and isinstance(node, Call) and node.function == "list":
            return [block for part in node.arguments for block in _blocks(reading, part)]
        if call.function not in _GENERAL and str(reading.one_sided(node)) != "1":
            if call.function != "pdDiag":
                remedy = "Use pdSymm or pdDiag. For crossed or nested intercepts, call lmer."
                raise reading.refusal("random", call, remedy)
            kind = "diag"
    effects = reading.one_sided(node)
    if bar_of(effects):
        raise reading.error(f"The group is named twice. {_FORMS}", node)
    return [(kind, effects)]

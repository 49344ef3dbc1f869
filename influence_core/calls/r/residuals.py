"""nlme's variance functions and correlation structures, as our options."""

import numpy as np
import pandas as pd

from influence_core.calls.r.arguments import Arguments
from influence_core.calls.r.reading import Reading
from influence_core.calls.r.rows import from_all_rows
from influence_core.calls.r.trees import bar_of, word_of
from influence_core.design.correlation import ORDER
from influence_core.design.design import Correlation, Design
from influence_core.design.expressions import Evaluator
from influence_core.design.values import Factor, Numeric
from influence_core.formula.parser import parse_expression
from influence_core.formula.syntax import Call, Chain, Name, Node, unwrap
from influence_core.models.options import ModelOptions
from influence_core.models.selection import design_for
from influence_core.tables.description import column_info

_KINDS = {"corAR1": "ar1", "corCAR1": "car1", "corCompSymm": "cs", "corSymm": "us"}


def read(reading: Reading, formula: str, groups: list[str]) -> None:
    """`groups` are those of the random effects, from the outermost in."""
    terms, strata = list[str](), list[str]()
    if (weights := reading.take("weights")) is not None:
        _variance(reading, weights, terms, strata)
    if terms:
        reading.options["dispersion"] = f"~ {' + '.join(terms)}"
    if (correlation := reading.take("correlation")) is not None:
        _correlation(reading, correlation, formula, groups, strata if terms == strata else [])
    if "dispersion" in reading.options:
        reading.notes.append(
            "nlme's variance functions describe the standard deviation. The dispersion model "
            "describes the log of the variance, so its coefficients are on another scale."
        )


def _variance(reading: Reading, node: Node, terms: list[str], strata: list[str]) -> None:
    """Adds to the `terms` of the log variance; those of varIdent are `strata` too."""
    name = word_of(node)
    if isinstance(node, Call) and name == "varComb":
        for part in node.arguments:
            _variance(reading, reading.resolved(part), terms, strata)
        return
    if isinstance(node, Call) and name == "varFixed":
        arguments = reading.of(node, "value")
        node = arguments.need("value", "~ v")
        arguments.refuse_rest()
    if not isinstance(node, Call | Name):
        variance = reading.one_sided(node)
        reading.value(variance)
        text = reading.text(variance)
        before = reading.options.get("weights", "1")
        reading.options["weights"] = (
            f"{before}/{text if isinstance(variance, Name) else f'({text})'}"
        )
        return
    if not isinstance(node, Call) or name not in ("varIdent", "varExp", "varPower"):
        raise reading.refusal("weights", node, "Use varIdent, varExp, varPower or varFixed.")
    arguments = reading.of(node, "value form fixed")
    covariate, by = _form(reading, arguments)
    arguments.refuse_rest({"fixed": "Remove it, to estimate the parameter."})
    crossed = isinstance(by, Chain) and set(by.operators) <= {"*", "/"}
    factors = [reading.as_factor(part) for part in (by.children if crossed else [by])] if by else []
    if name == "varIdent":
        terms += [" * ".join(factors)] * bool(factors)
        strata += [" * ".join(factors)] * bool(factors)
        return
    if covariate is None or any(word_of(part) in ("fitted", ".") for part in covariate.walk()):
        remedy = f"It depends on the fitted values. Name a column, as in {name}(form = ~ time)."
        raise reading.refusal("weights", node, remedy)
    if isinstance(reading.value(covariate), Factor):
        raise reading.error(f"{name} needs numbers. For a factor, use varIdent.", covariate)
    text = reading.text(covariate)
    slope = text if isinstance(covariate, Name | Call) else f"I({text})"
    terms.append(":".join([slope if name == "varExp" else f"log(abs({text}))", *factors]))


def _form(reading: Reading, arguments: Arguments) -> tuple[Node | None, Node | None]:
    """The covariate and the groups of `form = ~ covariate | groups`."""
    if (value := arguments.take("value")) is not None:
        if "~" in str(value):
            raise reading.error("The first argument is a starting value. Add form = here.", value)
        reading.skipped.append(f"the starting value of {arguments.function}")
    if (form := arguments.take("form")) is None:
        return None, None
    right = reading.one_sided(form)
    covariate, groups = map(unwrap, bar.operands) if (bar := bar_of(right)) else (right, None)
    return None if str(covariate) == "1" else covariate, groups


def _correlation(
    reading: Reading, node: Node, formula: str, groups: list[str], strata: list[str]
) -> None:
    if not isinstance(node, Call) or node.function not in (*_KINDS, "corARMA"):
        raise reading.refusal("correlation", node, "Use corAR1, corCAR1, corCompSymm or corSymm.")
    kind = _KINDS.get(node.function, "ar1")
    is_arma = node.function == "corARMA"
    arguments = reading.of(node, "value form p q fixed" if is_arma else "value form fixed")
    if is_arma and [str(arguments.take(order) or 0) for order in "pq"] != ["1", "0"]:
        raise reading.refusal("correlation", node, "Use p = 1 and q = 0, which is corAR1.")
    time, written = _form(reading, arguments)
    arguments.only("fixed", False, "Remove it, to estimate the correlation.")
    arguments.refuse_rest()
    own = reading.nesting(written) if written else []
    if own == groups[: len(own)]:  # lme puts the correlation within its innermost groups
        if own and own != groups:
            reading.notes.append(f"As in lme, the correlation is within {':'.join(groups)}.")
        own = groups
    if not own:
        raise reading.error(f"Name the groups, as in {node.function}(form = ~ time | id).", node)
    group = ":".join(own)
    if kind == "cs":
        reading.options["correlation"] = f"cs(1 | {group})"
        return
    text = ORDER if time is None else _time(reading, time, kind)
    reading.options["correlation"] = f"{kind}({text} | {group})"
    if kind == "us":
        _unstructured(reading, node, formula, group, strata)
    elif time is None:
        reading.notes.append(
            f"{node.function} names no time, so the rows of each group are one step apart in the "
            "order of the file. A row that is then deleted leaves a gap."
        )
    else:
        refuse_unused_visits(reading, time, formula, text)


def _time(reading: Reading, node: Node, kind: str) -> str:
    """nlme needs numbers, so people convert their visits. Here a factor serves as it is."""
    if isinstance(node, Call) and node.arguments and isinstance(node.arguments[0], Name):
        column, value = node.arguments[0], reading.value(node.arguments[0])
        whole = not (isinstance(value, Numeric) and np.nansum(value.values % 1))
        if node.function == "as.numeric" or (node.function == "as.integer" and whole):
            has_gaps = column_info(reading.data, column.name).all_levels
            return reading.text(node if has_gaps and kind != "us" else column)
        if node.function == "match" and len(node.arguments) == 2:
            levels = Call(node.span, "factor", node.arguments, ("", "levels"))
            visits = reading.value(levels)
            assert isinstance(visits, Factor)
            known = reading.data[column.name].notna().to_numpy()
            is_all = kind == "us" and (visits.codes[known] >= 0).all()
            return reading.text(column if is_all else levels)
    if from_all_rows([node]) or any(word_of(p) in ("factor", "as.factor") for p in node.walk()):
        reason = "nlme computes this within each group apart. Put the times in a column instead."
        raise reading.error(reason, node)
    reading.value(node)
    return reading.text(node)


def _built(reading: Reading, formula: str) -> tuple[Design, Correlation]:
    design = design_for(formula, reading.data, ModelOptions(**reading.options))
    assert design.correlation
    return design, design.correlation


def refuse_unused_visits(reading: Reading, node: Node, formula: str, time: str) -> None:
    """R closes up the levels of a factor that no row uses, and we leave a gap."""
    value = Evaluator(time, reading.data, {}).variable(parse_expression(time))
    if (
        isinstance(value, Factor)
        and (np.diff(np.unique(_built(reading, formula)[1].times)) > 1).any()
    ):
        raise reading.error(
            f"A level of {time} is in none of the rows in use, so the steps between visits "
            "are in doubt. Number the visits in a column, and use that in gls or lme.",
            node,
        )


def _unstructured(
    reading: Reading, node: Node, formula: str, group: str, strata: list[str]
) -> None:
    """Ours has a variance for each visit, so varIdent's strata must be corSymm's visits."""
    if len(strata) == 1 and " * " not in strata[0]:
        design, correlation = _built(reading, formula)
        stratum = parse_expression(strata[0])
        codes = Evaluator(strata[0], design.data, {}).factor(stratum).codes
        pairs = pd.DataFrame({"visit": correlation.times, "stratum": codes}).drop_duplicates()
        if pairs.visit.is_unique and pairs.stratum.is_unique:
            is_factor = isinstance(stratum, Call) and stratum.keywords == ("",)
            visit = stratum.children[0] if is_factor and word_of(stratum) == "factor" else stratum
            reading.options["correlation"] = f"us({visit} | {group})"
            del reading.options["dispersion"]
            return
    raise reading.error(
        "corSymm is available only with a variance for each of its visits. Give both the same "
        "column, as in corSymm(form = ~ visit | id) and weights = varIdent(form = ~ 1 | visit).",
        node,
    )

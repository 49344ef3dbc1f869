"""The contrasts of a call's factors: R's own choices, the session's, and the call's."""

import numpy as np

from influence_core.calls.r.reading import Reading
from influence_core.calls.r.trees import word_of
from influence_core.design.coding import R_NAMES
from influence_core.design.contrasts import r_defaults
from influence_core.design.expressions import Evaluator
from influence_core.design.values import Factor, Value, listing
from influence_core.errors import FormulaError
from influence_core.formula import Formula
from influence_core.formula.syntax import Call, Name, Node, quote


def read_contrasts(reading: Reading, formula: Formula) -> None:
    evaluator = Evaluator(formula.text, reading.data, {})
    values = {node: evaluator.variable(node) for node in formula.predictors}
    factors = [str(n) for n, v in values.items() if isinstance(v, Factor) or v.logical]
    unasked = r_defaults(formula.text, reading.data, _submodels(reading))
    chosen = _of_session(reading, values, unasked)
    asked = _of_call(reading, factors, [str(node) for node in values])
    for kind, why in (("poly", "polynomial contrasts"), ("file", "the contrasts in the file")):
        if names := [n for n in chosen if chosen[n] == unasked.get(n) == kind and n not in asked]:
            reading.notes.append(f"As in R, {why} are used for {listing(names)}.")
    _check_slopes(reading, formula, asked if reading.function == "lme" else {})
    _check_slopes(reading, formula, {n: k for n, k in chosen.items() if k != unasked.get(n)})
    if chosen or asked:
        reading.options["contrasts"] = chosen | asked
    if coded := [str(n) for n, v in values.items() if isinstance(n, Name) and _looks_coded(v)]:
        reading.notes.append(
            f"The file holds numbers in {listing(coded)}. For a column that is a factor in your R "
            f"session, write factor({coded[0]})."
        )


def _submodels(reading: Reading) -> list[str]:
    """Those that R codes with contrasts; nlme's variance functions have none."""
    texts = map(reading.options.get, ("dispersion", "zero_inflation"))
    return [text for text in texts if text and reading.function == "glmmTMB"]


def _of_session(
    reading: Reading, values: dict[Node, Value], unasked: dict[str, str]
) -> dict[str, str]:
    """options(contrasts = c(for unordered factors, for ordered ones))"""
    node = reading.script.contrasts
    if node is None:
        return dict(unasked)
    if not isinstance(node, Call) or node.function != "c" or len(node.arguments) != 2:
        raise reading.error('Write contrasts = c("contr.sum", "contr.poly").', node)
    plain, ordered = (_kind(reading, argument) for argument in node.arguments)
    usual: dict[str, str] = {}
    for variable, value in values.items():
        if word_of(variable) == "C" and isinstance(variable, Call):
            continue
        if isinstance(value, Factor) and value.coding:  # from ordered()
            usual |= {str(variable): ordered} if ordered != "poly" else {}
        elif isinstance(value, Factor) or value.logical:
            usual |= {str(variable): plain} if plain != "treatment" else {}
    return usual | {name: ordered if kind == "poly" else kind for name, kind in unasked.items()}


def _check_slopes(reading: Reading, formula: Formula, kinds: dict[str, str]) -> None:
    """R codes random slopes with `kinds` too, and our option reaches only the fixed effects."""
    for bar in formula.bars:
        for node in (n for n in bar.effects.variables if str(n) in kinds and bar.effects.intercept):
            remedy = (
                f"Write C({node}, contr.{kinds[str(node)].replace('sas', 'SAS')}) in its place."
            )
            if bar.diagonal:
                reason = f"The contrasts of {node} decide which effects are uncorrelated. {remedy}"
                raise FormulaError(reason, formula.text, node.span)
            reading.notes.append(
                f"Here R applies the contrasts of {node} to its random slopes too. The fit is the "
                f"same, but the variances are of other effects. {remedy[:-1]}, to see R's."
            )


def _of_call(reading: Reading, factors: list[str], variables: list[str]) -> dict[str, str]:
    node = reading.take("contrasts")
    if node is None:
        return {}
    if not isinstance(node, Call) or node.function != "list" or not all(node.keywords):
        raise reading.refusal("contrasts", node, 'Write contrasts = list(a = "contr.sum").')
    asked = {}
    for keyword, argument in zip(node.keywords, node.arguments, strict=True):
        name = keyword if keyword in variables else quote(keyword)
        if name in factors:
            asked[name] = _kind(reading, argument)
        elif name in variables:
            raise reading.error(
                f"{name} holds numbers, and only a factor has contrasts. Write factor({name}) in "
                f"the formula, and `factor({keyword})` in this list.",
                argument,
            )
        else:
            reading.notes.append(
                f"The formula has no variable that is spelled {name}, so its contrasts have no "
                "effect, as in R."
            )
    return asked


def _kind(reading: Reading, node: Node) -> str:
    node = reading.resolved(node)
    plain = not isinstance(node, Call) or node.keywords in (("",), ("n",))
    if word_of(node) not in R_NAMES or not plain:
        remedy = f"Use {listing(R_NAMES, 9, 'or')}. For another reference level, use relevel()."
        raise reading.refusal("contrasts", node, remedy)
    return R_NAMES[word_of(node)]


def _looks_coded(value: Value) -> bool:
    """A text file loses R's factors, and codes from 1 up are the usual trace of one."""
    if isinstance(value, Factor):
        return False
    found = np.unique(value.values[np.isfinite(value.values)])
    return 3 <= len(found) <= 8 and np.array_equal(found, np.arange(1, len(found) + 1))

"""Fits of lme and gls. They keep no model frame, so their terms are computed from the raw data."""

from influence_core.tables.saved.model import SavedModel, unavailable
from influence_core.tables.saved.objects import R, quoted


def nlme(model: R) -> SavedModel:
    structure, function = model["modelStruct"], model.classes[0]
    if (fixed_sigma := structure.attribute("fixedSigma")) and fixed_sigma.number:
        raise unavailable("holds the residual variance fixed")
    formula = model.get("terms") or model["call"].get("model", "fixed") or model["terms"]
    formulas = [formula]  # all that name columns
    arguments = [formula.code, f"method = {model['method'].code}"]
    groups, untimed = list[str](), False
    if random := structure.get("reStruct"):
        levels = list(random.items())[::-1]  # nlme keeps the innermost first
        groups = [name for name, _ in levels]
        blocks = (f"{quoted(name)} = {_covariance(part, formulas)}" for name, part in levels)
        arguments.append(f"random = list({', '.join(blocks)})")
    if correlation := structure.get("corStruct"):
        arguments.append(f"correlation = {_correlation(correlation, formulas)}")
        if not groups and "|" not in formulas[-1].code:
            raise unavailable("has one series of correlated residuals and no groups")
        untimed = formulas[-1].code.startswith("~1") and "corCompSymm" not in correlation.classes
    if variance := structure.get("varStruct"):
        arguments.append(f"weights = {_variance(variance, formulas)}")
    coefficients, fitted = model["coefficients"], model["fitted"]
    names = (name for one in formulas for name in one.symbols if name != ".")
    response = (fitted.numbers + model["residuals"].numbers).reshape(len(fitted.numbers), -1)
    return SavedModel(
        "nlme",
        f"{function}({', '.join(arguments)})",
        (coefficients.get("fixed") or coefficients).named,
        model["logLik"].number,
        variables=tuple(dict.fromkeys([*names, *groups])),
        response=response[:, 0] if formula.parts[1].is_symbol else None,
        row_names=fitted.dimnames(0) or fitted.names,
        data=model.get("data"),
        own_call=model.get("call"),
        contrasts=list(filter(None, [model.get("contrasts")])),
        order_matters=untimed,
        omitted=model.get("na.action"),
        df="containment" if random or correlation or variance else "",
    )


def _formula(part: R, formulas: list[R]) -> str:
    found = part.attribute("formula")
    if found is None:
        raise KeyError("formula")
    formulas.append(found)
    return found.code


def _covariance(matrix: R, formulas: list[R]) -> str:
    kind = matrix.classes[0]
    if kind == "pdBlocked":
        return f"{kind}(list({', '.join(_covariance(part, formulas) for part in matrix.parts)}))"
    return f"{kind}({_formula(matrix, formulas)})"


def _correlation(part: R, formulas: list[R]) -> str:
    """With gaps in time, nlme stores a corAR1 as a corARMA of order 1."""
    given = {name: part.attribute(name) for name in ("p", "q", "fixed")}
    settings = "".join(f", {name} = {value.code}" for name, value in given.items() if value)
    return f"{part.classes[0]}(form = {_formula(part, formulas)}{settings})"


def _variance(part: R, formulas: list[R]) -> str:
    kind = part.classes[0]
    if kind == "varComb":
        return f"{kind}({', '.join(_variance(one, formulas) for one in part.parts)})"
    if (fixed := part.attribute("whichFix")) and fixed.numbers.any():
        raise unavailable(f"holds a parameter of {kind} fixed")
    if kind == "varIdent" and not part.attribute("formula"):
        return f"{kind}()"
    return f"{kind}({'form = ' * (kind != 'varFixed')}{_formula(part, formulas)})"

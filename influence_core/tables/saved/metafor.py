"""Meta-analyses of metafor, which keep their estimates, variances and model matrix."""

import numpy as np
import pandas as pd

from influence_core.arrays import Floats
from influence_core.tables.description import ColumnInfo
from influence_core.tables.levels import categorical
from influence_core.tables.r_stream import RObject
from influence_core.tables.raw import RawColumn
from influence_core.tables.saved.model import SavedModel, other_tests, unavailable
from influence_core.tables.saved.objects import R, quoted
from influence_core.tables.saved.table import UNNAMED, numeric_column, rows_of, settled_column

_INTERCEPT = "intrcpt"
_OPERATORS = ("+", "-", "*", ":", "/", "^", "(", "%in%")
_LIKELIHOOD = ("REML", "ML", "EE", "FE", "CE")


def rma(model: R) -> SavedModel:
    _refuse_others(model)
    used = model["not.na"].numbers == 1
    y, matrix, method = model["yi"].numbers.ravel(), model["X"], model["method"].text
    columns = {"yi": numeric_column(y), "vi": numeric_column(model["vi"].numbers.ravel())}
    ids = model["ids"].numbers[used].astype(int)
    labels, moderators = _labels(model, used), _moderators(model, columns)
    multilevel, differs = "rma.mv" in model.classes, ""
    label = "slab" if multilevel or "study" in columns else "study"
    if labels or not multilevel:
        studies = categorical(np.arange(len(y)), labels or list(map(str, ids)))
        columns[label] = RawColumn(pd.Series(studies), True, settled=ColumnInfo("category"))
    if method not in _LIKELIHOOD:
        differs = (
            f"The saved fit estimates the heterogeneity by the method {method}. This one uses REML."
        )
    arguments = ["yi", "vi", f"mods = ~ {moderators}"]
    arguments.append(f'method = "{method if method in _LIKELIHOOD else "REML"}"')
    arguments += _random(model, columns, used) if multilevel else [f"slab = {label}"]
    asked, other = _tests(model)
    if measure := model.get("measure"):
        asked.append(f"measure = {measure.code}")
    names = [name.replace(_INTERCEPT, "(Intercept)") for name in matrix.dimnames(1)]
    return SavedModel(
        "metafor",
        f"rma{'.mv' * multilevel}({', '.join(arguments + asked)})",
        dict(zip(names, model["b"].numbers.ravel().tolist(), strict=True)),
        _loglik(model, method),
        columns=columns,
        label=label,
        row_names=list(map(str, ids)),
        data=model.get("data"),
        own_call=model.get("call"),
        omitted=R(RObject("double", model["ids"].numbers[~used])),
        tests=other,
        substitute=differs,
    )


def _labels(model: R, used: np.ndarray) -> list[str]:
    """The studies' slab labels, which may be numbers, or none if it was given none."""
    slab, absent = model["slab"], model.get("slab.null")
    if not slab.texts and (absent is None or absent.number):
        return []
    labels = slab.texts or settled_column("slab", slab, len(used)).values
    return [str(label) for label, kept in zip(labels, used, strict=True) if kept]


def _loglik(model: R, method: str) -> float:
    """Under REML, without the constant that metafor adds unless it is told not to."""
    if method != "REML":
        return model["fit.stats"]["ML"].number
    x, control = model["X"].numbers, model.get("control")
    added = not (control and control.get("REMLf")) or control["REMLf"].number
    return float(model["fit.stats"]["REML"].number - added * np.linalg.slogdet(x.T @ x)[1] / 2)


def _tests(model: R) -> tuple[list[str], str]:
    """The arguments that ask for its tests, or else how they differ."""
    if "robust.rma" in model.classes:
        return [], other_tests("cluster-robust standard errors")
    test, adjusted = model.get("test"), model.get("knha")  # old versions have only the second
    name = test.text if test else "knha" if adjusted and adjusted.number else "z"
    if name == "z":
        return [], ""
    if name not in ("t", "knha"):
        return [], other_tests("a variant of Knapp and Hartung's method")
    if not (df := model.get("ddf")) or (df.numbers == model["k"].number - model["p"].number).all():
        return [f'test = "{name}"'], ""
    simple = not any((flag := model.get(part)) and flag.number for part in ("withG", "withH"))
    if name == "t" and simple and model["dfs"].texts == ["contain"]:
        return ['test = "t"', 'dfs = "contain"'], ""
    return [], other_tests("the t distribution on degrees of freedom of its own")


def _refuse_others(model: R) -> None:
    def is_true(found: R | None) -> bool:
        return found is not None and bool(np.nansum(found.numbers))

    if not {"rma.uni", "rma.mv"} & set(model.classes) or {"rma.ls", "rma.uni.selmodel"} & set(
        model.classes
    ):
        raise unavailable(f"is a meta-analysis of the class {model.classes[0]}")
    if model.get("W", "weights") or (model.get("weighted") and not is_true(model["weighted"])):
        raise unavailable("has weights other than the inverse variances")
    if is_true(model.get("fill")):
        raise unavailable("has studies that trim and fill has imputed")
    if is_true(model.get("withR")):
        raise unavailable("has a known correlation of its random effects")
    fixed = model["vc.fix"].parts if model.get("vc.fix") else [model.get("tau2.fix")]
    if any(map(is_true, fixed)) and model["method"].text not in ("EE", "FE", "CE"):
        raise unavailable("holds a variance or correlation fixed")
    if covariances := model.get("V"):
        entries = (
            covariances.get("x") or covariances
        ).numbers  # of a sparse matrix, or a plain one
        if np.count_nonzero(entries) > len(model["vi"].numbers):
            raise unavailable("has sampling covariances between its estimates")


def _random(model: R, columns: dict[str, RawColumn], used: np.ndarray) -> list[str]:
    given = model.get("random") or model["call"].get("random")
    if given is None:
        return []
    formulas = [given] if given.function == "~" else given.parts[given.function == "list" :]
    for frame in model["mf.r"].parts:
        for name, values in frame.items():
            found = settled_column(name, values, len(values.object.value))
            if len(found.values) == len(used):  # it still has the incomplete rows
                found = rows_of(found, np.flatnonzero(used))
            columns.setdefault(name, found)
    terms = ", ".join(formula.code for formula in formulas)
    return [f"random = list({terms})", f'struct = "{model["struct"].text}"']


def _moderators(model: R, columns: dict[str, RawColumn]) -> str:
    """The right side of the formula. Its variables are added to `columns`, from the matrix."""
    x = dict(zip(model["X"].dimnames(1), model["X"].numbers.T, strict=True))
    intercept = x.pop(_INTERCEPT, None) is not None
    formula = model.get("formula.mods") or model["call"].get("mods", "yi")
    if formula is not None and formula.function == "~":
        right = formula.parts[-1]
        if (found := _variables(right, x)) is not None:
            columns |= found
            return right.code
    columns |= {name: numeric_column(values) for name, values in x.items()}
    return " + ".join([str(int(intercept)), *map(quoted, x)])


def _variables(right: R, x: dict[str, Floats]) -> dict[str, RawColumn] | None:
    """Each variable of a formula, from its main effect's columns. None if one of them has none."""
    variables = {part.code: part for part in _leaves(right)}
    mains: dict[str, dict[str, Floats]] = {code: {} for code in variables}
    for name, values in x.items():
        code = max((code for code in variables if name.startswith(code)), key=len, default=None)
        if code is None:
            return None
        if not any(f":{other}" in name[len(code) :] for other in variables):
            mains[code][name[len(code) :]] = values
    if not all(mains.values()):
        return None
    found = {}
    for code, parts in mains.items():
        name = variables[code].text if variables[code].is_symbol else code
        block = np.column_stack(list(parts.values()))
        if list(parts) == [""]:
            found[name] = numeric_column(parts[""])
        elif np.isin(block, (0, 1)).all() and block.sum(axis=1).max() == 1:
            codes = (block @ np.arange(1, len(parts) + 1)).astype(np.intp)
            reference = "FALSE" if list(parts) == ["TRUE"] else UNNAMED
            factor = pd.Series(categorical(codes, [reference, *parts]))
            found[name] = RawColumn(factor, True, settled=ColumnInfo("category"))
        else:
            found |= {f"{name}[{suffix}]": numeric_column(part) for suffix, part in parts.items()}
    return found


def _leaves(code: R) -> list[R]:
    if code.function in _OPERATORS:
        return [leaf for part in code.parts[1:] for leaf in _leaves(part)]
    return [code] if code.is_symbol or code.parts else []

"""Calls to rma and rma.mv: meta-analyses, whose sampling variances are known."""

import numpy as np

from influence_core.calls.r.reading import Reading
from influence_core.calls.r.regression import method
from influence_core.calls.r.trees import bar_of, text_of
from influence_core.formula.syntax import Call, Name, Node, quote
from influence_core.models.options import CONTAINMENT, KNHA, RESIDUAL

EFFECT_SIZES = "ai bi ci di n1i n2i x1i x2i t1i t2i m1i m2i sd1i sd2i xi mi ri ti sdi r2i ni"
_STUDIES = ("study", "trial", "id", "author", "studlab", "study_id", "studyid")
_MEASURES = {name: name.lower() for name in ("ZCOR", "OR", "RR", "IRR", "ROM")} | {"PETO": "or"}
_STRUCTURES = {
    "UN": "(0 + {factor} | {outer})",
    "DIAG": "diag(0 + {factor} | {outer})",
    "ID": "(1 | {outer}:{inner})",
    "GEN": "({inner} | {outer})",
    "GDIAG": "diag({inner} | {outer})",
}


def rma(reading: Reading) -> str:
    for name in EFFECT_SIZES.split():
        if (node := reading.take(name)) is not None:
            remedy = "Compute yi and vi with escalc(), save them, and call rma(yi, vi)."
            raise reading.refusal(name, node, remedy)
    response, formula = _fixed(reading)
    if "vi" not in reading.left and (error := reading.take("sei")) is not None:
        reading.value(error)
        text = reading.text(error)
        reading.options["known_variance"] = f"{text if isinstance(error, Name) else f'({text})'}^2"
    else:
        _variances(reading, "vi")
    reading.only("weighted", True)
    label = reading.take("slab")
    if not _method(reading):
        return formula
    return f"{formula} + (1 | {_study(reading, label) or f'seq_along({response})'})"


def rma_mv(reading: Reading) -> str:
    _, formula = _fixed(reading)
    _variances(reading, "V")
    reading.drop("slab cvvc sparse")
    counting = reading.left.get("dfs")
    contained = reading.choice("dfs", ("residual", "contain")) == "contain"
    node, is_random = reading.take("random"), _method(reading)
    if counting and contained:
        bars = [bar for part in node.walk() if (bar := bar_of(part))] if node else []
        if reading.options.get("df") == KNHA or any(str(bar.operands[0]) != "1" for bar in bars):
            remedy = 'It needs test = "t", and random terms of the form ~ 1 | study.'
            raise reading.refusal("dfs", counting, remedy)
        reading.options["df"] = CONTAINMENT
    if node is None:
        return formula
    if not is_random:
        raise reading.refusal("random", node, 'Remove it, or use method = "REML".')
    parts = node.arguments if isinstance(node, Call) and node.function == "list" else (node,)
    structure = reading.take("struct")
    return " + ".join([formula, *(_random(reading, part, structure) for part in parts)])


def _fixed(reading: Reading) -> tuple[str, str]:
    response, moderators = reading.need("yi", "yi"), reading.take("mods")
    if "~" in str(response):
        left, moderators = reading.sides(response)[0], response
        response = left or response
    reading.value(response)
    if moderators is not None and "~" in str(moderators):
        reading.refuse_bars(right := reading.sides(moderators)[1], "Use rma.mv's argument random.")
        reading.drop("intercept")  # in metafor too, the formula decides
        terms = [reading.text(right)]
    else:
        bound = isinstance(moderators, Call) and moderators.function == "cbind"
        columns = () if moderators is None else moderators.children if bound else (moderators,)
        terms = [] if reading.flag("intercept", True) or not columns else ["0"]
        for column in columns:
            text = reading.text(column)
            terms.append(text if isinstance(column, Name | Call) else f"I({text})")
    _tests(reading)
    if (measure := reading.take("measure")) and (name := text_of(measure)) in _MEASURES:
        reading.options["measure"] = _MEASURES[name]
    if shown := reading.drop("level btt att"):
        reading.notes.append(f"Skipped, since the fit does not depend on it: {', '.join(shown)}.")
    reading.drop("digits")
    text = reading.text(response)
    return text, f"{text} ~ {' + '.join(terms) or 1}"


def _tests(reading: Reading) -> None:
    test = reading.choice("test", ("z", "t", "knha", "hksj"), partial=False)
    if reading.flag("knha", False) or test in ("knha", "hksj"):
        reading.options["df"] = KNHA
    elif test == "t":
        reading.options["df"] = RESIDUAL


def _variances(reading: Reading, name: str) -> None:
    node = reading.need(name, "vi")
    named = [part.name for part in node.walk() if isinstance(part, Name)]
    if name == "V" and not set(named) & set(reading.data.columns):
        remedy = "Name a column of variances. A matrix of covariances cannot be used."
        raise reading.refusal(name, node, remedy)
    reading.value(node)
    reading.options["known_variance"] = reading.text(node)


def _method(reading: Reading) -> bool:
    """Whether the true effects vary."""
    chosen = reading.choice("method", ("REML", "ML", "EE", "FE", "CE"), partial=False)
    method(reading, chosen == "REML")
    if chosen == "REML":
        reading.notes.append(
            "metafor adds a constant to the REML log-likelihood, which REMLf = FALSE leaves out. "
            "It is left out here."
        )
    return chosen in ("REML", "ML")


def _study(reading: Reading, label: Node | None) -> str | None:
    """A column that names each row, which reads better than the rows' numbers."""
    data = reading.data
    names = [label.name] if isinstance(label, Name) and label.name in data.columns else []
    for name in names + [name for name in data.columns if name.lower() in _STUDIES]:
        if np.ndim(data[name]) == 1 and data[name].notna().all() and data[name].is_unique:
            return quote(name)
    return None


def _random(reading: Reading, node: Node, structure: Node | None) -> str:
    bar = bar_of(reading.one_sided(node))
    if bar is None or bar.operators != ("|",):
        raise reading.error("Write random = ~ 1 | study, or a list of such formulas.", node)
    inner, outer = map(reading.text, bar.operands)
    if inner == "1":
        return f"(1 | {outer})"
    kind = str(structure or "CS").strip('"')
    if kind not in _STRUCTURES:
        raise reading.error(
            f'The struct {kind} is not available here. Use "UN", '
            f'"DIAG", "ID" or "GEN". ~ 1 | {outer}/{inner} is "CS" with a positive correlation.',
            structure or node,
        )
    factor = "" if kind in ("GEN", "GDIAG") else reading.as_factor(bar.operands[0])
    return _STRUCTURES[kind].format(factor=factor, inner=inner, outer=outer)

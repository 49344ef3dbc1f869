"""The R functions that are understood, and the steps that all their calls share."""

import re
from collections.abc import Callable
from typing import NamedTuple

from influence_core.calls.r import factors, metafor, mmrm, nlme, regression, rows
from influence_core.calls.r.reading import Reading
from influence_core.calls.r.script import read_script
from influence_core.calls.source import Source
from influence_core.calls.understood import Understood
from influence_core.design.values import listing
from influence_core.errors import FormulaError
from influence_core.formula import parse_formula
from influence_core.formula.computed import formula_columns
from influence_core.formula.parser import parse_expression
from influence_core.formula.syntax import Call, Name, quote
from influence_core.models.options import OPTIONS


class Function(NamedTuple):
    read: Callable[[Reading], str]  # takes the arguments, and returns the formula
    parameters: str  # in R's order
    cuts_first: bool = False  # it drops rows before it computes terms such as poly(x, 2)


_GLMER = "formula data family control start verbose nAGQ subset weights na.action offset contrasts"
_RMA = Function(
    metafor.rma,
    f"yi vi sei weights {metafor.EFFECT_SIZES} mods scale measure intercept data slab subset add "
    "to drop00 vtype method weighted test level btt att tau2 verbose digits control ...",
)
FUNCTIONS = {
    "lmer": Function(
        regression.lmer,
        "formula data REML control start verbose subset weights na.action offset contrasts "
        "devFunOnly",
    ),
    "glmer": Function(regression.glmer, f"{_GLMER} mustart etastart devFunOnly"),
    "glmer.nb": Function(regression.glmer_nb, f"{_GLMER.replace(' family', '')} ..."),
    "glmmTMB": Function(
        regression.glmm_tmb,
        "formula data family ziformula dispformula weights offset contrasts na.action se verbose "
        "doFit control REML start map sparseX priors subset",
    ),
    "lme": Function(
        nlme.lme,
        "fixed data random correlation weights subset method na.action control contrasts keep.data",
        cuts_first=True,
    ),
    "gls": Function(
        nlme.gls,
        "model data correlation weights subset method na.action control verbose",
        cuts_first=True,
    ),
    "mmrm": Function(mmrm.mmrm, "formula data weights covariance reml control ..."),
    "clmm": Function(
        regression.clmm,
        "formula data weights start subset na.action contrasts Hess model link doFit control nAGQ "
        "threshold ...",
    ),
    "clm": Function(
        regression.clmm,
        "formula scale nominal data weights start subset doFit na.action contrasts model control "
        "link threshold ...",
    ),
    "rma": _RMA,
    "rma.uni": _RMA,
    "rma.mv": Function(
        metafor.rma_mv,
        "yi V W mods random struct intercept data slab subset method test dfs level btt R Rscale "
        "sigma2 tau2 rho gamma2 phi cvvc sparse verbose digits control ...",
    ),
    "lm": Function(
        regression.lm,
        "formula data subset weights na.action method model x y qr singular.ok contrasts "
        "offset ...",
    ),
    "glm": Function(
        regression.glm,
        "formula family data weights subset na.action start etastart mustart offset control model "
        "method x y singular.ok contrasts ...",
    ),
}
_KNOWN = re.compile(rf"(?<![\w.])({'|'.join(map(re.escape, FUNCTIONS))})\s*\(")
_QUOTED = re.compile(r"""`[^`]*`|"[^"\n]*"|'[^'\n]*'|#.*""")
# Among the optimiser's settings, these change the estimates.
_NOT_SETTINGS = ("sigma", "tau2.min", "tau2.max")
_REMEDIES = {
    "family": "For a family that is not Gaussian, call glmer or glm.",
    "REML": 'Remove it. In nlme and metafor, write method = "ML" or "REML".',
    **dict.fromkeys(("tau2", "sigma2", "rho", "map"), "Remove it, to estimate every parameter."),
}


def recognises(text: str) -> bool:
    bare = _QUOTED.sub(" ", text)
    found = _KNOWN.search(bare)
    # In `y ~ x + lm (1 | g)`, a column called lm lacks its plus.
    in_formula = found and re.fullmatch(r"[^<=;\n]*~[^;\n]*", bare[: found.start()])
    # Any other function with a formula in its brackets, so that the refusal can name it.
    before, tilde, _ = bare.partition("~")
    is_inside = before.count("(") > before.count(")") and re.search(r"\w\(", before)
    return bool((found and not in_formula) or (tilde and is_inside))


def understand(text: str, source: Source) -> Understood:
    script = read_script(text, FUNCTIONS)
    function = FUNCTIONS[script.call.function]
    reading = Reading(script, source, function.parameters)
    early = rows.read_rows(reading, function.cuts_first)
    formula = function.read(reading)
    _skip_optimiser(reading)
    try:
        parsed = parse_formula(formula, formula_columns(reading.data))
        factors.read_contrasts(reading, parsed)
    except FormulaError as error:
        raise _in_call(error, reading) from None
    reading.refuse_rest(_REMEDIES)
    terms = [parsed.response, *parsed.predictors]
    for name in ("weights", "known_variance", "dispersion", "zero_inflation"):
        if name in reading.options:
            terms.append(parse_expression(reading.options[name].removeprefix("~")))
    rows.refuse_changed_basis(reading, early, terms)
    if function.cuts_first:
        rows.note_changed_basis(reading, terms)
    if reading.skipped:
        reading.notes.append(f"Skipped as settings of R's optimiser: {listing(reading.skipped)}.")
    options = {name: reading.options[name] for name in OPTIONS if name in reading.options}
    return Understood(script.call.function, formula, options, tuple(reading.notes))


def _skip_optimiser(reading: Reading) -> None:
    control = reading.take("control")
    if isinstance(control, Call):
        for keyword, node in zip(control.keywords, control.arguments, strict=True):
            if keyword in _NOT_SETTINGS:
                raise reading.refusal(keyword, node, "It changes the estimates. Remove it.")
    reading.skipped += ["control"] * (control is not None) + reading.drop("start mustart etastart")
    reading.drop("verbose")


def _in_call(error: FormulaError, reading: Reading) -> FormulaError:
    """Point at the same name in the call as in the formula that was made from it."""
    code = reading.script.code
    if error.span is None or error.formula == code:
        return error
    word = error.formula[slice(*error.span)]
    for node in reading.call.walk():
        if isinstance(node, Name) and quote(node.name) == word:
            return reading.error(error.reason, node).offering(error.remedy)
    return error

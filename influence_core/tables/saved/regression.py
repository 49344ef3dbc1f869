"""Fits of lm and glm, and the models for which the likelihood fit of their formula is offered."""

from dataclasses import replace

from influence_core.errors import ModelError
from influence_core.tables.saved import mixed
from influence_core.tables.saved.model import (
    NO_FRAME,
    SavedModel,
    family_code,
    frame_arguments,
    is_negative_binomial,
    unavailable,
)
from influence_core.tables.saved.objects import R, quoted
from influence_core.tables.saved.table import settled_column

_IN_BRMS = {
    **{name: name for name in ("gaussian", "binomial", "poisson", "Gamma")},
    **{"bernoulli": "binomial", "gamma": "Gamma", "beta": "beta_family"},
    **dict.fromkeys(("negbinomial", "neg_binomial_2"), "nbinom2"),
}
_ROBUST = (
    "The saved fit is a robust one, which gives outlying rows less weight. This is the likelihood "
    "fit of its formula, in which every row counts in full."
)
_BAYESIAN = (
    "The saved fit is Bayesian. This is the likelihood fit of its formula, which has no priors, so "
    "its estimates are not posterior means and its intervals are confidence intervals."
)


def regression(model: R) -> SavedModel:
    """A fit of lm, aov, glm or MASS's glm.nb."""
    frame, terms, family = model.get("model"), model["terms"], model.get("family")
    given = terms.code + (frame_arguments(frame) if frame else "")
    call = f"glm({given}, family = {family_code(family)})" if family else f"lm({given})"
    if family and is_negative_binomial(family):
        call = f"glmmTMB({given}, family = nbinom2(link = {family['link'].code}))"
    found = SavedModel(
        {"negbin": "MASS"}.get(model.classes[0], "glm" if family else "lm"),
        call,
        model["coefficients"].named,
        frame=frame,
        data=model.get("data"),
        own_call=model.get("call"),
        contrasts=list(filter(None, [model.get("contrasts")])),
        levels=model.get("xlevels"),
        omitted=model.get("na.action"),
    )
    if family and is_negative_binomial(family) and "negbin" not in model.classes:
        found.substitute = "The saved fit holds theta fixed, and this one estimates it."
    if frame is None:  # it was fitted with model = FALSE
        if model["call"].get("weights", "offset"):
            raise ModelError(NO_FRAME)
        found.variables, found.row_names = tuple(terms.symbols), model["residuals"].names
    return found


def robust(model: R) -> SavedModel:
    found = _robust_mixed(model) if model.object.s4 else regression(model)
    return replace(found, package=model.classes[0], loglik=None, substitute=_ROBUST)


def _robust_mixed(model: R) -> SavedModel:
    """A fit of robustlmm, which has lme4's slots."""
    found = mixed.mer_mod(model)
    return replace(found, call=found.call.replace("REML = FALSE)", "REML = TRUE)"))


def gee(model: R) -> SavedModel:
    found, family = regression(model), model["family"]
    if found.frame is None or (call := model.get("call")) is None:
        raise ModelError(NO_FRAME)
    name = call["id"].text if call.get("id") and call["id"].is_symbol else "cluster"
    if name not in found.frame.names:
        found.columns = {name: settled_column(name, model["id"], len(model["id"].object.value))}
    given = f"{model['terms'].code} + (1 | {quoted(name)}){frame_arguments(found.frame)}"
    differs = (
        f"The saved fit is a GEE. This is the likelihood fit of its formula with a random "
        f"intercept for {name}, in place of the working correlation and the robust standard errors."
    )
    if family["link"].text != "identity":
        differs += " Its coefficients are effects within a cluster, and a GEE's are averages."
    call_text = f"glmer({given}, family = {family_code(family)})"
    return replace(found, package="geepack", call=call_text, substitute=differs)


def bayesian(model: R) -> SavedModel:
    """A fit of brms or rstanarm. Their draws are not read, so there is nothing to compare."""
    whole = model["formula"]
    formula = whole.get("formula") if whole.object.kind == "list" else whole
    if formula is None or (whole is not formula and (part := whole.get("pforms")) and part.parts):
        raise unavailable("has several responses, or formulas for further parameters")
    if (
        series := model.get("autocor") or whole.get("autocor")
    ) and "cor_empty" not in series.classes:
        raise unavailable("is a Bayesian fit with correlated residuals")
    for argument in ("weights", "offset", "subset"):
        if (own := model.get("call")) and own.get(argument):
            raise unavailable(f"is a Bayesian fit with the argument {argument}")
    family = model.get("family") or whole["family"]
    name, link = family["family"].text, family["link"].code
    _, response, terms = formula.parts
    left = response.code
    if response.function == "|":
        count, addition = response.parts[1:]
        if addition.function != "trials":
            raise unavailable(f"has the addition {addition.code}")
        left = f"cbind({count.code}, {addition.parts[1].code} - {count.code})"
    given, grouped = f"{left} ~ {terms.code}", "|" in terms.code
    if name == "cumulative":
        call = f"clm{'m' * grouped}({given}, link = {link})"
    elif name == "gaussian" and link == '"identity"':
        call = f"lm{'er' * grouped}({given})"
    elif name in _IN_BRMS:
        call = f"glmmTMB({given}, family = {_IN_BRMS[name]}(link = {link}))"
    else:
        raise unavailable(f"is a Bayesian fit of the family {name}")
    data = model["data"]
    return SavedModel(
        "brms" if "brmsfit" in model.classes else "rstanarm",
        call,
        {},
        variables=tuple(name for name in formula.symbols if name in data.names),
        data=data,
        substitute=_BAYESIAN,
    )

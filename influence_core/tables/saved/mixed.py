"""Models of lme4, lmerTest, afex, glmmTMB, mmrm and ordinal."""

from dataclasses import replace

import numpy as np

from influence_core.errors import ModelError
from influence_core.tables.saved.model import (
    NO_FRAME,
    WEIGHTS,
    SavedModel,
    family_code,
    frame_arguments,
    is_negative_binomial,
    other_tests,
    unavailable,
)
from influence_core.tables.saved.objects import R, quoted

_MMRM_TESTS = (
    ("Residual", "Asymptotic"),
    ("Between-Within", "Asymptotic"),
    ("Satterthwaite", "Empirical-Bias-Reduced"),
)
_AFEX_TESTS = {
    "LRT": other_tests("likelihood ratios"),
    "PB": other_tests("a parametric bootstrap"),
}


def mer_mod(model: R) -> SavedModel:
    frame, x, parts = model["frame"], model["pp"]["X"], model["devcomp"]
    sizes, criteria = parts["dims"].named, parts["cmp"].named
    if sizes.get("NLMM"):
        raise unavailable("is a nonlinear mixed model")
    given = _mer_formula(model) + frame_arguments(frame)
    reml = bool(sizes.get("REML"))
    found = SavedModel(
        "lme4",
        f"lmer({given}, REML = {str(reml).upper()})",
        dict(zip(x.dimnames(1), model["beta"].numbers.tolist(), strict=True)),
        -criteria.get("REML" if reml else "dev", np.nan) / 2,
        frame,
        own_call=model["call"],
        contrasts=list(filter(None, [x.attribute("contrasts")])),
    )
    _unscale(found, x, reml)
    if sizes.get("GLMM"):
        return _generalized(found, model, given, int(sizes["nAGQ"]))
    if WEIGHTS in frame.names and not frame[WEIGHTS].numbers.all():
        found.caveat = "A weight of 0 makes lmer's likelihood infinite. The refit omits such rows."
    return found


def _mer_formula(model: R) -> str:
    """An option of lme4 2.0 makes (x || g) mean diag(x | g), which differs for a factor."""
    formula = model["frame"].attribute("formula") or model["call"]["formula"]
    code, left, covariances = formula.code, [formula], model.attribute("reCovs")
    diagonal = covariances and any("Covariance.diag" in one.classes for one in covariances.parts)
    while diagonal and "diag(" not in formula.code and left:
        left += (part := left.pop()).parts
        if part.function == "||":
            code = code.replace(f"({part.code})", f"diag({part.code.replace('||', '|')})")
    return code


def _unscale(found: SavedModel, x: R, reml: bool) -> None:
    """With autoscale, lme4 stores the fit of standardised columns, and converts it when asked."""
    centres, scales = x.attribute("scaled:center"), x.attribute("scaled:scale")
    if centres is None or scales is None:
        return
    for name, scale in scales.named.items():
        found.beta[name] /= scale
        if "(Intercept)" in found.beta:
            found.beta["(Intercept)"] -= found.beta[name] * centres.named[name]
    if reml and found.loglik is not None:
        found.loglik -= float(np.log(scales.numbers).sum())


def _generalized(found: SavedModel, model: R, given: str, points: int) -> SavedModel:
    family = model["resp"]["family"]
    given += f", nAGQ = {max(points, 1)}"
    found.call = f"glmer({given}, family = {family_code(family)})"
    if is_negative_binomial(family):
        found.call = f"glmer.nb({given})"
        found.caveat = (
            "lme4 approximates the negative binomial likelihood with its expected curvature, and "
            "the refit uses the observed one and estimates theta, as glmmTMB does."
        )
    elif family["family"].text == "Gamma":
        found.caveat = "glmer does not maximise the gamma model's likelihood, and the refit does."
    elif points == 0:
        found.caveat = "It was fitted with nAGQ = 0, a rougher method than the Laplace refit here."
    if points > 1:  # lme4 then leaves constants out
        found.loglik = None
    return found


def afex(model: R) -> SavedModel:
    full = model.get("full_model", "full.model") or model["full_model"]
    full = full.parts[-1] if full.object.kind == "list" else full  # type II has one for each order
    method = model.attribute("method") or model.get("method")
    tests = _AFEX_TESTS.get(method.text, "") if method else ""
    df = "kenward_roger" if method and method.text == "KR" else ""
    return replace(mer_mod(full), package="afex", data=model.get("data"), tests=tests, df=df)


def glmm_tmb(model: R) -> SavedModel:
    about, fit = model["modelInfo"], model["fit"]
    if about.get("map"):
        raise unavailable("holds some parameters fixed")
    if (priors := about.get("priors")) and priors.parts and len(priors.parts[0].object.value):
        raise unavailable("has priors")
    formulas, frame, matrices = about["allForm"], model["frame"], model["obj"]["env"]["data"]
    for name in ("ziformula", "dispformula"):
        if "offset(" in formulas[name].code:
            raise unavailable(f"has an offset in its {name}")
    x, sparse = matrices["X"], matrices.get("XS")
    estimates = fit.get("parfull") or model["obj"]["env"]["last.par.best"]
    beta = estimates.numbers[np.array(estimates.names) == "beta"]
    arguments = [
        formulas["formula"].code,
        f"family = {_tmb_family(about)}",
        *(f"{name} = ~{formulas[name].parts[-1].code}" for name in ("ziformula", "dispformula")),
        f"REML = {(about['REML'].code if about.get('REML') else 'FALSE')}",
        *[f"weights = `{WEIGHTS}`"] * (WEIGHTS in frame.names),  # an offset is in its formula
    ]
    terms = about.get("terms") or about["reTrms"]
    fixed = [part for _, one in terms.items() if (part := one.get("fixed"))]
    return SavedModel(
        "glmmTMB",
        f"glmmTMB({', '.join(arguments)})",
        dict(
            zip(x.dimnames(1) or (sparse.dimnames(1) if sparse else []), beta.tolist(), strict=True)
        ),
        -fit["objective"].number,
        frame,
        own_call=model["call"],
        contrasts=list(filter(None, [x.attribute("contrasts"), about.get("contrasts")])),
        levels=fixed[0].attribute("xlevels") if fixed else None,
        df="wald",
    )


def _tmb_family(about: R) -> str:
    """Versions before 1.0 keep the family's name, with its link beside it."""
    family = about["family"]
    if family.object.kind == "list":
        return family_code(family)
    return f"{'beta_family' if family.text == 'beta' else family.text}({about['link'].code})"


def mmrm(model: R) -> SavedModel:
    parts, rows = model["formula_parts"], model["tmb_data"]
    frame, x = rows["full_frame"], rows["x_matrix"]
    formula = parts["formula"].code
    if "|" not in formula:  # it was given the argument covariance
        groups = " / ".join(
            quoted(v.text) for n in ("group_var", "subject_var") if (v := parts.get(n))
        )
        visits = ", ".join(map(quoted, parts["visit_var"].texts))
        formula += f" + {parts['cov_type'].text}({visits} | {groups})"
    arguments = [formula, f"reml = {model['reml'].code}"]
    if WEIGHTS in frame.names and (frame[WEIGHTS].numbers != 1).any():
        arguments.append(f"weights = `{WEIGHTS}`")
    tests = {name: found.text for name in ("method", "vcov") if (found := model.get(name))}
    differs = ""
    if tests.get("method") == "Kenward-Roger" or tuple(tests.values()) in _MMRM_TESTS:
        arguments += [f'{name} = "{text}"' for name, text in tests.items()]
    elif others := [text for text in tests.values() if text not in ("Satterthwaite", "Asymptotic")]:
        differs = other_tests(f"the method {' and '.join(others)}")
    return SavedModel(
        "mmrm",
        f"mmrm({', '.join(arguments)})",
        model["beta_est"].named,
        -model["neg_log_lik"].number,
        frame,
        data=model.get("data"),
        tests=differs,
        own_call=model["call"],
        contrasts=list(filter(None, [x.attribute("contrasts")])),
    )


def ordinal(model: R) -> SavedModel:
    """A fit of clm or clmm."""
    function, formulas = model.classes[0], model.get("formulas")
    if model.get("zeta") or (formulas and formulas.get("scale", "nominal")):
        raise unavailable("has scale or nominal effects")
    if (frame := model.get("model")) is None:
        raise ModelError(NO_FRAME)
    formula = (formulas["formula"] if formulas else model.get("formula") or model["terms"]).code
    points = f", nAGQ = {abs(model['nAGQ'].number):.0f}" if function == "clmm" else ""
    settings = f"link = {model['link'].code}, threshold = {model['threshold'].code}{points}"
    beta = model.get("beta")
    return SavedModel(
        "ordinal",
        f"{function}({formula}{frame_arguments(frame)}, {settings})",
        beta.named if beta and beta.names else {},
        model["logLik"].number,
        frame,
        own_call=model["call"],
        contrasts=list(filter(None, [model.get("contrasts")])),
        levels=model.get("xlevels"),
    )

"""Calls whose formula is already ours: lme4, glmmTMB, ordinal, lm and glm."""

from dataclasses import replace

from influence_core.calls.r.reading import Reading
from influence_core.calls.r.trees import bar_of, offsets_in, summands, text_of, without, word_of
from influence_core.design.values import listing
from influence_core.formula.syntax import Brackets, Call, Chain, Constant, Node, unwrap
from influence_core.models.families import IN_R, distribution
from influence_core.models.options import GAUSSIAN

_FAMILIES = {"gaussian": GAUSSIAN} | {in_r: ours for ours, in_r in IN_R.items()}
_LINKS = {"gaussian": "identity", "binomial": "logit", "Gamma": "inverse", "beta_family": "logit"}
_IN_STATS = ("gaussian", "binomial", "poisson", "Gamma")


def lmer(reading: Reading) -> str:
    method(reading, reading.flag("REML", True))
    reading.only("devFunOnly", False)
    return _formula(reading, *reading.model("formula"))


def glmer(reading: Reading) -> str:
    family = _family(reading, _IN_STATS)
    reading.only("devFunOnly", False)
    if family == "gaussian":  # lme4 hands such a call to lmer
        return lmer(reading)
    _points(reading)
    if family == "Gamma":
        reading.notes.append(
            "glmer does not maximise the gamma model's likelihood, so its estimates differ from "
            "these, the variances and standard errors most. glmmTMB gives these."
        )
    return _formula(reading, *reading.model("formula"))


def glmer_nb(reading: Reading) -> str:
    reading.options["family"] = _FAMILIES["nbinom2"]
    _points(reading)
    reading.skipped += reading.drop("interval tol nb.control initCtrl")
    reading.notes.append(
        "glmer.nb approximates the likelihood with the expected curvature, and holds θ fixed for "
        "its standard errors, so its numbers differ a little. These are glmmTMB's for nbinom2, "
        "and the dispersion is 1 / θ."
    )
    return _formula(reading, *reading.model("formula"))


def glmm_tmb(reading: Reading) -> str:
    response, terms = reading.model("formula")
    if _family(reading, tuple(_FAMILIES)) == "gaussian":
        method(reading, reading.flag("REML", False))
        if (weights := reading.take("weights")) is not None:
            remedy = "They count each row several times. For weights of precision, call lmer."
            raise reading.refusal("weights", weights, remedy)
        reading.notes.append(
            "glmmTMB reports z tests, and its standard errors allow for the estimation of the "
            "variances. These follow lmer and nlme, so they can differ for the same estimates."
        )
    else:
        reading.only("REML", False, "REML is for the Gaussian family only. Remove it.")
        _points(reading)
    for name, option, none in (
        ("ziformula", "zero_inflation", ("0", "-1")),
        ("dispformula", "dispersion", ("1",)),
    ):
        if (node := reading.take(name)) is None or str(part := reading.one_sided(node)) in none:
            continue
        if str(part) == "." and name == "ziformula":
            part = without(terms, offsets_in(terms))  # as glmmTMB does
        if str(part) in ("0", "-1") or any(map(_is_random, summands(part))):
            raise reading.refusal(name, node, "Give it fixed terms only, such as ~ 1 or ~ x.")
        reading.options[option] = f"~ {reading.text(part)}"
    if "dispersion" in reading.options and "family" not in reading.options:
        reading.notes.append(
            "The dispersion model is for the log of the variance. Where glmmTMB models the log of "
            "the standard deviation, its coefficients are half of these."
        )
    reading.only("doFit", True)
    reading.drop("se sparseX")
    return _formula(reading, response, _structures(reading, terms))


def clmm(reading: Reading) -> str:
    links = distribution("ordinal").links
    reading.options |= {"family": "ordinal", "link": reading.choice("link", tuple(links))}
    reading.choice("threshold", ("flexible",))
    reading.only("doFit", True)
    reading.drop("Hess model")
    if reading.function == "clmm":
        _points(reading)
    return _formula(reading, *reading.model("formula"))


def lm(reading: Reading) -> str:
    reading.choice("method", ("qr",))
    reading.drop("qr")
    _least_squares(reading)
    return _without_groups(reading, "lmer")


def glm(reading: Reading) -> str:
    family = _family(reading, _IN_STATS)
    if (fitter := reading.take("method")) is not None and word_of(fitter) != "glm.fit":
        raise reading.refusal("method", fitter, "Remove it, for maximum likelihood.")
    reading.skipped += reading.drop("maxit epsilon trace")
    if family == "gaussian":
        _least_squares(reading)
    elif family == "Gamma":
        reading.notes.append(
            "glm estimates the gamma shape from Pearson's residuals, and here it is by maximum "
            "likelihood. The coefficients are the same, but not their standard errors and tests."
        )
    elif reading.options.get("link", "logit") not in ("logit", "log"):
        reading.notes.append(
            "With this link, glm's standard errors differ a little: they come from the expected "
            "information, and these from the observed."
        )
    return _without_groups(reading, "glmer")


def method(reading: Reading, reml: bool) -> None:
    reading.options["method"] = "reml" if reml else "ml"
    if not {"REML", "reml", "method"} & set(reading.call.keywords):
        by = "REML" if reml else "maximum likelihood"
        reading.notes.append(f"This call of {reading.function} fits by {by}.")


def _least_squares(reading: Reading) -> None:
    reading.options["method"] = "reml"
    reading.notes.append(
        f"Least squares is REML without random terms, which gives {reading.function}'s estimates "
        "and tests. R's logLik is that of maximum likelihood, and so differs."
    )


def _without_groups(reading: Reading, mixed: str) -> str:
    response, terms = reading.model("formula")
    reading.refuse_bars(terms, f"Call {mixed} instead.")
    reading.drop("model x y singular.ok")
    return _formula(reading, response, terms)


def _formula(reading: Reading, response: Node, terms: Node) -> str:
    reading.expression("weights", "weights")
    formula = f"{reading.text(response)} ~ {reading.text(terms)}"
    if (offset := reading.take("offset")) is not None:
        formula += f" + offset({reading.text(offset)})"
    return formula


def _family(reading: Reading, known: tuple[str, ...]) -> str:
    """Sets the family and its link, and returns R's name of it."""
    node = reading.take("family")
    if node is None:
        return "gaussian"
    name = word_of(node)
    if name not in known:
        others = ", or call glmmTMB with nbinom2" * (name.endswith(("poisson", ".binomial")))
        raise reading.refusal("family", node, f"Use {listing(known, 9, 'or')}{others}.")
    ours, link = _FAMILIES[name], _LINKS.get(name, "log")
    links = ("identity",) if ours == GAUSSIAN else tuple(distribution(ours).links)
    if isinstance(node, Call):
        arguments = reading.of(node, "link")
        given = arguments.take("link")
        link = link if given is None else text_of(given) or str(given)
        if given is not None and link not in links:
            raise arguments.refusal("link", given, f"Use {listing(links, 9, 'or')}.")
        arguments.refuse_rest()
    if ours != GAUSSIAN:
        reading.options["family"] = ours
    if link != links[0]:
        reading.options["link"] = link
    if name == "Gamma" and not (isinstance(node, Call) and node.arguments):
        reading.notes.append("R's default link for the gamma family is the inverse.")
    return name


def _points(reading: Reading) -> None:
    node = None if reading.function == "glmmTMB" else reading.take("nAGQ")
    if node is not None and not (isinstance(node, Constant) and str(node).isdecimal()):
        raise reading.refusal("nAGQ", node, "Use a whole number from 1 up.")
    reading.options["points"] = points = 1 if node is None else int(str(node))
    if node is None:
        reading.notes.append(f"{reading.function} uses Laplace's approximation.")
    elif points == 0:
        raise reading.refusal("nAGQ", node, "Use nAGQ = 1, which is Laplace's approximation.")
    elif points > 1 and reading.function != "clmm":
        reading.notes.append(
            "With nAGQ above 1, lme4 leaves constants out of its log-likelihood, unless the "
            "response is 0 or 1. They are included here."
        )


def _is_random(term: Node) -> bool:
    if isinstance(term, Call) and term.function not in ("I", "ifelse") and term.arguments:
        term = term.arguments[0]
    return bar_of(term) is not None


def _structures(reading: Reading, node: Node) -> Node:
    """glmmTMB's us() is a plain random term, and its || is diag()."""
    inner = unwrap(node)
    if isinstance(inner, Chain) and inner.operators[0] in ("+", "-"):
        parts = tuple(_structures(reading, operand) for operand in inner.operands)
        changed = replace(inner, operands=parts)
        return changed if inner is node else Brackets(node.span, changed)
    if (bar := bar_of(node)) and bar.operators == ("||",):
        return Call(node.span, "diag", (replace(bar, operators=("|",)),), ("",))
    if not isinstance(inner, Call) or not _is_random(inner) or inner.function == "diag":
        return node
    if inner.function == "us" and len(inner.arguments) == 1:
        return Brackets(node.span, inner.arguments[0])
    raise reading.error(
        f"glmmTMB's {inner.function}() is not available here. Use us() or diag(). For correlated "
        "residuals of a Gaussian model, call lme or gls.",
        node,
    )

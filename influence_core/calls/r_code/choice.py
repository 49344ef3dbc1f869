"""Choose the R function that fits a model, and write the call."""

from influence_core.calls.r_code.nlme import nlme_call
from influence_core.calls.r_code.writer import NoEquivalent, Writer
from influence_core.design.design import Design
from influence_core.errors import InfluenceError
from influence_core.formula.syntax import Call
from influence_core.models.families import IN_R, link_name
from influence_core.models.options import (
    BETWEEN_WITHIN,
    CONTAINMENT,
    CR2,
    GAUSSIAN,
    KENWARD_ROGER,
    KNHA,
    KR_MMRM,
    KR_OBSERVED,
    RESIDUAL,
    WALD,
    ModelOptions,
    Section,
    in_section,
)

_TESTS = {
    KENWARD_ROGER: "The tests are Kenward and Roger's, which need a further step in R.",
    KR_OBSERVED: "The tests are Kenward and Roger's with the observed information.",
    KR_MMRM: "The tests are Kenward and Roger's, as in mmrm.",
    BETWEEN_WITHIN: "The tests have between-within degrees of freedom, as in mmrm.",
    WALD: "The tests are Wald's z and chi-square.",
    CONTAINMENT: "The tests have containment degrees of freedom, as in nlme.",
    RESIDUAL: "The tests have the residual degrees of freedom.",
    CR2: "The tests are cluster-robust (CR2), which needs clubSandwich in R.",
}
_METAFOR = {WALD: None, RESIDUAL: '"t"', CONTAINMENT: '"t"', KNHA: '"knha"'}
_MOST_POINTS = 25  # glmer's limit


def r_call(formula: str, options: ModelOptions, design: Design) -> str:
    """R code that fits the model to a data frame `d`, or a comment that says why there is none."""
    try:
        return _written(formula, options, design)
    except NoEquivalent as reason:
        return f"# R's usual packages have no exact equivalent of this model:\n# {reason}."
    except InfluenceError:  # a report must not be lost for it
        return "# No R call is given, since a term names a value that no row in use has."


def _written(formula: str, options: ModelOptions, design: Design) -> str:
    if options.missing == "em":
        raise NoEquivalent("they leave out rows with a missing predictor")
    if any(o.is_set(getattr(options, o.name)) for o in in_section(Section.CORRECTIONS)):
        raise NoEquivalent("lme4 and nlme have no measurement error, restrictions or ridge")
    if options.level1:
        raise NoEquivalent("lme4 and nlme have no level-1 random part")
    writer = Writer(formula, options, design)
    if options.family == GAUSSIAN and not (options.known_variance and options.df in _METAFOR):
        writer.comments += filter(None, [_TESTS.get(options.df)])
    if options.family != GAUSSIAN:
        return _generalized(writer)
    if options.known_variance:
        return _metafor(writer, options.known_variance)
    if options.correlation or options.dispersion:
        try:
            return nlme_call(writer)
        except NoEquivalent:
            if options.correlation or options.weights:
                raise
    elif not _needs_diag(writer):
        return _linear(writer)
    if options.weights:
        raise NoEquivalent("lme4 has no diag() for a factor, and glmmTMB's weights count rows")
    writer.comments.append("glmmTMB gives the same estimates, but its standard errors can differ.")
    return _glmm_tmb(writer, None)


def _needs_diag(writer: Writer) -> bool:
    return any(map(writer.needs_diag, writer.parsed.bars))


def _usual(writer: Writer, package: str, function: str, **named: str | None) -> str:
    return writer.call(
        package,
        function,
        writer.formula(),
        data="d",
        **named,
        weights=writer.weights(),
        subset=writer.subset(),
        contrasts=writer.contrasts(),
    )


def _linear(writer: Writer) -> str:
    is_reml = writer.options.method == "reml"
    if writer.parsed.bars:
        return _usual(writer, "lme4", "lmer", REML=str(is_reml).upper())
    if not is_reml:
        writer.comments.append(
            "lm gives the same coefficients. Its residual variance has the divisor n - p, not n."
        )
    return _usual(writer, "", "lm")


def _generalized(writer: Writer) -> str:
    options, mixed = writer.options, bool(writer.parsed.bars)
    link = link_name(options.family, options.link)
    terms = writer.design.terms
    is_ordinal = options.family not in IN_R
    in_lme4 = options.family in ("binomial", "poisson") and not options.zero_inflation
    in_lme4 = in_lme4 and not _needs_diag(writer)
    has_quadrature = (in_lme4 or is_ordinal) and len(terms) == 1 and len(terms[0].names) == 1
    points = min(options.points or _MOST_POINTS, _MOST_POINTS) if has_quadrature else 1
    if mixed and options.points != 1 and not has_quadrature:
        writer.comments.append(
            "R has only Laplace's approximation here, which is our fit with 1 quadrature point."
        )
    quadrature = str(points) if points > 1 else None
    if is_ordinal:
        if _needs_diag(writer):
            raise NoEquivalent("clmm has no diag() for a factor")
        function = "clmm" if mixed else "clm"
        return _usual(writer, "ordinal", function, link=f'"{link}"', nAGQ=quadrature)
    family = f'{IN_R[options.family]}(link = "{link}")'
    if options.family == "gamma" and not mixed and not options.dispersion:
        writer.comments.append(
            "glm gives the same coefficients, but estimates the shape otherwise."
        )
    elif not in_lme4:
        return _glmm_tmb(writer, family)
    package, function = ("lme4", "glmer") if mixed else ("", "glm")
    return _usual(writer, package, function, family=family, nAGQ=quadrature)


def _glmm_tmb(writer: Writer, family: str | None) -> str:
    options, subset = writer.options, writer.subset(cuts_first=bool(writer.options.subset))
    return writer.call(
        "glmmTMB",
        "glmmTMB",
        writer.formula(),
        data=f"subset(d, {subset})" if subset else "d",  # older versions have no such argument
        family=family,
        ziformula=options.zero_inflation and writer.submodel(options.zero_inflation),
        dispformula=options.dispersion and writer.submodel(options.dispersion),
        weights=writer.weights(),
        contrasts=writer.contrasts(),
        REML="TRUE" if options.method == "reml" else None,
    )


def _metafor(writer: Writer, variances: str) -> str:
    writer.inline = writer.coded  # metafor has no argument for them
    bars, fixed = writer.parsed.bars, writer.fixed()
    slopes = [bar for bar in bars if bar.effects.terms]
    if slopes[2:] or len({bar.diagonal for bar in slopes}) > 1:
        raise NoEquivalent("rma.mv takes at most two terms with random slopes, of one kind")
    random = []
    for bar in bars:
        group = ", ".join(map(writer.text, bar.group))
        group = f"interaction({group})" if bar.group[1:] else group
        random.append(f"~ {writer.terms(bar.effects)} | {group}")
    if writer.options.method == "reml":
        writer.comments.append("For the same log-likelihood, add control = list(REMLf = FALSE).")
    first = bars[0].group[0] if len(bars) == 1 and not slopes else None
    by_row = isinstance(first, Call) and first.function == "seq_along"
    listed = f"list({', '.join(random)})" if random[1:] else "".join(random)
    return writer.call(
        "metafor",
        "rma" if by_row else "rma.mv",
        writer.shifted_response(),
        writer.text(writer.expression(variances)),
        mods=None if fixed == "1" else f"~ {fixed}",
        random=None if by_row else listed,
        struct=('"GDIAG"' if slopes[0].diagonal else '"GEN"') if slopes else None,
        data="d",
        method=f'"{writer.options.method.upper()}"',
        test=_METAFOR.get(writer.options.df),
        dfs='"contain"' if writer.options.df == CONTAINMENT and bars and not by_row else None,
        subset=writer.subset(),
    )

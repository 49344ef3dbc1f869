"""What the small-sample tests need of a Gaussian model, and which models can have them."""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Protocol

from influence_core.arrays import Floats, Mask
from influence_core.design.design import Design, Grouping
from influence_core.design.units import Units
from influence_core.design.values import listing
from influence_core.errors import ModelError
from influence_core.models.options import (
    CONTAINMENT,
    CR2,
    FOR_MMRM,
    GAUSSIAN,
    KENWARD_ROGER,
    KNHA,
    KR_MMRM,
    KR_OBSERVED,
    OPTIONS,
    RESIDUAL,
    SATTERTHWAITE,
    WALD,
    ModelOptions,
)

KR = (KENWARD_ROGER, KR_OBSERVED, KR_MMRM)


@dataclass(frozen=True)
class Sensitivity:
    """For B fits: how C = cov(β) depends on θ, in S directions, and how uncertain θ is.

    `spread` inverts the observed information, along the boundary if the fit is singular. For
    KENWARD_ROGER it inverts the expected one, in every direction.
    """

    transform: Floats  # (P, p) from working coefficients to the design's
    covariance: Floats  # (B, p, p) C
    slopes: Floats  # (B, S, p, p) its derivatives
    spread: Floats  # (B, S, S) the covariance of θ
    adjusted: Floats | None = None  # (B, p, p) Kenward and Roger's C


class Batches(Protocol):
    size: int  # how many units to take at once

    def within(self, microseconds: float) -> int:
        """Roughly how many units can be done in this time."""

    def without(self, units: Units, theta: Floats, df: str) -> tuple[Floats, Sensitivity, Mask]:
        """At each unit's own θ: (B, P) β, its sensitivity, and whether θ is indeed a maximum."""


@dataclass(frozen=True)
class Clusters:
    """The independent blocks of V, in stacks of G clusters that are padded to m rows.

    In the padding V is the identity and W is zero. V need only be right up to one common factor.
    """

    transform: Floats  # (P, p) from working coefficients to the design's
    stacks: list[tuple[Floats, Floats]]  # (G, m, m) V and (G, m, p + 1) W = [X, y − Xβ]


def outermost(design: Design) -> Grouping:
    """The grouping factor that holds all the others, whose groups are the clusters of CR2."""
    groupings = list(design.groupings.values())
    if not groupings:
        raise ModelError(
            "CR2 tests need clusters, and this model has no grouping factor. Add one, such as "
            "(1 | school), or choose Satterthwaite's degrees of freedom."
        )
    widest = min(groupings, key=lambda grouping: len(grouping.labels))
    if crossed := [g.name for g in groupings if g.parents(widest) is None]:
        raise ModelError(
            f"CR2 tests need independent clusters, but {widest.name} is crossed with "
            f"{listing(crossed)}. Choose Satterthwaite's or Kenward–Roger degrees of freedom."
        )
    return widest


def levels_of(design: Design) -> list[Grouping]:
    """The grouping factors of the random terms, from the outermost in."""
    found = {term.grouping.name: term.grouping for term in design.terms}
    return sorted(found.values(), key=lambda grouping: len(grouping.labels))


def refuse_test_options(options: ModelOptions) -> None:
    """Raise if the other options rule out the tests that these ask for."""
    if not options.has_likelihood and options.df not in (SATTERTHWAITE, WALD):
        name = "CR2" if options.df == CR2 else OPTIONS["df"].choices[options.df].label
        raise ModelError(
            f"{name} tests are not available with EM for missing predictors, measurement error, "
            "restrictions or ridge. Leave the option df out: these models have Wald tests."
        )
    if options.df in KR and options.method != "reml":
        raise ModelError(
            "Kenward–Roger tests need a fit by REML. Choose the method REML, or Satterthwaite's "
            "degrees of freedom."
        )
    if options.df == KNHA and not options.known_variance:
        raise ModelError(
            "Knapp and Hartung's tests are for a meta-analysis. Give each row's known variance, "
            "or choose other degrees of freedom."
        )


def refuse_tests(design: Design, options: ModelOptions) -> None:
    """Raise if the design cannot have the tests that the options ask for."""
    if options.df == CR2:
        outermost(design)
    if options.df in FOR_MMRM and (design.terms or not design.correlation):
        raise ModelError(
            f"{OPTIONS['df'].choices[options.df].label} tests are for a model with correlated "
            "residuals and no random terms. Choose other degrees of freedom."
        )
    if options.df == CONTAINMENT and design.known_variance is None:
        for outer, inner in pairwise(levels_of(design)):
            if inner.parents(outer) is None:
                raise ModelError(
                    f"Containment needs nested groups, but {outer.name} is crossed with "
                    f"{inner.name}. Choose Satterthwaite's or Kenward–Roger degrees of freedom."
                )
    if options.df in KR and design.known_variance is not None and not design.terms:
        raise ModelError(
            "Kenward–Roger tests allow for estimated variances, and a common-effect meta-analysis "
            "has none. Add a random effect, such as (1 | study), or leave the option df out."
        )


def suitable_tests(design: Design, options: ModelOptions) -> dict[str, str]:
    """The values of `df` that this model can have and that give different tests, with labels."""
    labels = {df: choice.label for df, choice in OPTIONS["df"].choices.items()}
    idle = {RESIDUAL}  # seldom right with groups, and the default without them
    if options.family != GAUSSIAN or not options.has_likelihood:
        labels[SATTERTHWAITE], idle = "Wald tests", set(labels) - {SATTERTHWAITE}
    elif design.known_variance is not None:
        labels |= {SATTERTHWAITE: "Wald tests", CONTAINMENT: "Containment (metafor)"}
        idle = {WALD, KR_OBSERVED} | ({CONTAINMENT} if len(levels_of(design)) < 2 else set())
    elif not has_several_variances(design):
        labels[SATTERTHWAITE], idle = labels[RESIDUAL], {*KR, CONTAINMENT, RESIDUAL}
    found = {}
    for df in (df for df in labels if df == options.df or df not in idle):
        with suppress(ModelError):
            refuse_test_options(replace(options, df=df))
            refuse_tests(design, replace(options, df=df))
            found[df] = labels[df]
    return found


def adjustment_notes(design: Design, options: ModelOptions) -> tuple[str, ...]:
    """That the tests' standard errors are not those of the diagnostics, where they differ."""
    if not options.adjusts_errors or not has_several_variances(design):
        return ()
    kind = "cluster-robust (CR2)" if options.df == CR2 else "Kenward and Roger's"
    return (
        f"The standard errors of tests and intervals are {kind}. The covariance matrix and the "
        "measures of influence use the model's own.",
    )


def has_several_variances(design: Design) -> bool:
    """If not, the tests of ordinary regression are exact."""
    return bool(design.terms or design.correlation or design.dispersion or design.level1)

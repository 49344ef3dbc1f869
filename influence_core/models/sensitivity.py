"""What the small-sample tests need of a Gaussian model, and which models can have them."""

from dataclasses import dataclass
from typing import Protocol

from influence_core.arrays import Floats, Mask
from influence_core.design.design import Design, Grouping
from influence_core.design.units import Units
from influence_core.design.values import listing
from influence_core.errors import ModelError
from influence_core.models.options import CR2, KENWARD_ROGER, ModelOptions


@dataclass(frozen=True)
class Sensitivity:
    """For B fits: how C = cov(β) depends on θ, in S directions, and how uncertain θ is.

    For Satterthwaite's tests `spread` inverts the observed information, along the boundary if the
    fit is singular. For Kenward and Roger's it inverts the expected one, in every direction.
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

    def without(
        self, units: Units, theta: Floats, expected: bool
    ) -> tuple[Floats, Sensitivity, Mask]:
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


def refuse_test_options(options: ModelOptions, plain: bool) -> None:
    """A `plain` model has neither missing predictors nor any of the corrections."""
    if options.adjusts_errors and not plain:
        raise ModelError(
            f"{'CR2' if options.df == CR2 else 'Kenward–Roger'} tests are not available with EM "
            "for missing predictors, measurement error, restrictions or ridge. Leave the option "
            "df out: these models have Wald tests."
        )
    if options.df == KENWARD_ROGER and options.method != "reml":
        raise ModelError(
            "Kenward–Roger tests need a fit by REML. Choose the method REML, or Satterthwaite's "
            "degrees of freedom."
        )


def refuse_tests(design: Design, options: ModelOptions) -> None:
    """Raise if the design cannot have the tests that the options ask for."""
    if options.df == CR2:
        outermost(design)
    if options.df == KENWARD_ROGER and design.known_variance is not None and not design.terms:
        raise ModelError(
            "Kenward–Roger tests allow for estimated variances, and a common-effect meta-analysis "
            "has none. Add a random effect, such as (1 | study), or leave the option df out."
        )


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

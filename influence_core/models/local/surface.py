"""What a model family provides for local influence: the schemes it offers, and their surfaces."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from influence_core.arrays import Floats, Ints
from influence_core.design.units import Units
from influence_core.numerics.bfgs import Objective


@dataclass(frozen=True)
class PerturbationScheme:
    """One scheme: a key of measures.local.SCHEMES, and what it is applied to."""

    kind: str
    levels: tuple[str, ...] = ()  # the default first
    target: str = ""  # the covariate, or the random effect
    reason: str = ""  # why it is unavailable, if it is
    any_level: bool = False  # also works for the values of any column

    @property
    def key(self) -> str:
        return f"{self.kind}:{self.target}" if self.target else self.kind


@dataclass(frozen=True)
class Surface:
    """An objective F(ψ, ω) near its maximum, for r parameters ψ and U perturbations ω.

    ω = 0 is no perturbation: a weight is 1 + ω, and a shift is ω standard deviations.
    The first p parameters are the coefficients in any linear basis. The others may be in any
    smooth parametrisation, as curvatures do not depend on it.
    """

    estimate: Floats  # (r,) the maximum of F(·, 0)
    information: Floats  # (r, r) −∂²F/∂ψ∂ψ′
    delta: Floats  # (U, r) ∂²F/∂ω∂ψ′
    coefficients: Floats  # (p, p) ∂β/∂ψ[:p]
    objective: Callable[[Floats], Objective]  # ω to F(·, ω), give or take a term free of ψ
    batches: tuple[tuple[Floats, Floats], ...] = ()  # if sampled: (information, delta) of each
    notes: tuple[str, ...] = ()

    def reordered(self, order: Ints) -> "Surface":
        """The same surface, with the perturbations at these positions first to last."""
        back = order.argsort()
        return replace(
            self,
            delta=self.delta[order],
            objective=lambda omega: self.objective(omega[back]),
            batches=tuple((information, delta[order]) for information, delta in self.batches),
        )


@dataclass(frozen=True)
class Perturbations:
    """A model's schemes. A kind that is not offered is shown as unavailable, with `reason`."""

    offers: tuple[PerturbationScheme, ...] = ()
    surface: Callable[[PerturbationScheme, Units, str], Surface] | None = (
        None  # the str is the displacement
    )
    displacements: tuple[str, ...] = ("q", "likelihood")
    reason: str = "Local influence is not available for this kind of model."

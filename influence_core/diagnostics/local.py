"""Local influence (Zhu and Lee 2001; Cook 1986), from any family's perturbation surface."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

from influence_core.arrays import Floats
from influence_core.design import find_units, units_for
from influence_core.design.levels import same_grouping
from influence_core.design.units import Units
from influence_core.diagnostics.graph_line import TRACING, Line
from influence_core.diagnostics.schemes import Scheme, describe, find_offer, find_scheme, schemes
from influence_core.errors import ModelError
from influence_core.measures.local import BENCHMARKS, DISPLACEMENTS, PARAMETERS, SCHEMES
from influence_core.models.local.surface import Surface
from influence_core.models.model import Model
from influence_core.models.results import coefficient_positions
from influence_core.numerics.bfgs import Maximum, bfgs
from influence_core.numerics.guard import guarded_members
from influence_core.progress import Progress, silent

__all__ = [
    "LocalInfluence",
    "Scheme",
    "find_scheme",
    "influence_graph",
    "local_influence",
    "schemes",
]

_NEGLIGIBLE = 1e-12  # an eigenvalue below this share of the trace for all parameters is zero
_TIED = 1e-6


@guarded_members
@dataclass(frozen=True, repr=False)
class LocalInfluence:
    """The curvature of the displacement over U units, which has r eigenvalues above zero."""

    scheme: str
    level: str
    parameters: str | tuple[str, ...]
    displacement: str
    table: pd.DataFrame  # unit, n, m0, h_max, curvature; m0_error if sampled
    eigenvalues: Floats  # (r,) the largest first
    eigenvectors: Floats  # (U, r)
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        largest = self.table.nlargest(10, "m0").to_string(index=False, float_format="{:.4g}".format)
        heading = (
            f"Local influence of {self.scheme} by {self.level}: C_max {self.c_max:.4g}, "
            f"bench-mark {self.benchmark:.4g}. The largest M(0):"
        )
        return "\n".join([heading, largest, *self.notes])

    @property
    def c_max(self) -> float:
        """The normal curvature along h_max."""
        return float(self.eigenvalues[0])

    @property
    def b_max(self) -> float:
        """The conformal curvature along h_max: its share of the total."""
        return self.c_max / float(self.eigenvalues.sum())

    @property
    def benchmark(self) -> float:
        """Mean + 2 sample SD of M(0)."""
        return self.benchmarks()["two_sd"]

    @property
    def spectrum(self) -> pd.DataFrame:
        """Each eigenvalue, its share of the total, and the share 1/r that all have if equal."""
        count = len(self.eigenvalues)
        return pd.DataFrame(
            {
                "rank": np.arange(1, count + 1),
                "eigenvalue": self.eigenvalues,
                "share": self.eigenvalues / self.eigenvalues.sum(),
                "reference": 1 / count,
            }
        )

    def aggregate(self, threshold: float = 0.0) -> Floats:
        """(U,) M(m₀) for m₀ = `threshold`: over the eigenvalues whose share is at least m₀ / r."""
        if not threshold >= 0:
            raise ModelError(f"m₀ is {threshold}. Use a number from 0 up; 1 is a good start.")
        shares = self.eigenvalues / self.eigenvalues.sum()
        kept = shares * len(shares) >= threshold * (1 - _TIED)
        return self.eigenvectors[:, kept] ** 2 @ shares[kept]

    def benchmarks(self, threshold: float = 0.0) -> dict[str, float]:
        """Both bench-marks of M(m₀), by the keys of measures.local.BENCHMARKS."""
        return _benchmarks(self.aggregate(threshold))

    def with_aggregate(self, threshold: float) -> "LocalInfluence":
        """The same, with M(m₀) as the table's column `aggregate`."""
        return replace(self, table=self.table.assign(aggregate=self.aggregate(threshold)))

    def cutoffs(self, rule: str = "two_sd") -> dict[str, tuple[float, str]]:
        """The chosen bench-mark and its label for each panel that has one, for flags.judge."""
        _require("bench-mark", rule, tuple(BENCHMARKS))
        label = f"bench-mark: {BENCHMARKS[rule].label}"
        return {
            key: (_benchmarks(self.table[key].to_numpy())[rule], label)
            for key in ("m0", "aggregate", "curvature")
            if key in self.table
        }


def local_influence(
    model: Model,
    scheme: str,
    *,
    level: str | None = None,
    parameters: str | Sequence[str] = "all",
    displacement: str = "q",
) -> LocalInfluence:
    """`parameters` is "all", "beta", "theta", or the names of coefficients.

    The curvature 2Δ′(−F̈)⁻¹Δ, Zhu and Lee's (3), is AA′ for a thin matrix A, whose singular
    vectors are its eigenvectors.
    """
    chosen = _parameters(parameters)
    surface, units = _surface(model, scheme, level, displacement)
    interest = _interest(model, surface, chosen)
    root, total = _curvature_root(surface.information, surface.delta, interest)
    vectors, singular, _ = np.linalg.svd(root, full_matrices=False)
    kept = singular**2 > _NEGLIGIBLE * total + 1e-20
    if not kept.any():
        raise ModelError(_unmoved(displacement, chosen))
    eigenvalues = singular[kept] ** 2
    tied = int((eigenvalues >= eigenvalues[0] * (1 - _TIED)).sum())
    eigenvectors = _oriented(vectors[:, kept], tied)

    curvature = np.einsum("ur,ur->u", root, root)
    columns = {
        "m0": curvature / curvature.sum(),
        "h_max": eigenvectors[:, 0],
        "curvature": curvature,
    }
    notes = (*units.notes, *surface.notes)
    if tied > 1:
        notes += (
            f"{tied} directions share the largest curvature, so h_max is only one of many. "
            "Rely on M(0).",
        )
    if surface.batches:
        columns["m0_error"] = _sampling_error(surface, interest)
        notes += (f"The Monte Carlo error of M(0) is at most {columns['m0_error'].max():.2g}.",)
    table = pd.DataFrame({"unit": units.labels, "n": units.sizes, **columns})
    return LocalInfluence(
        scheme, units.level, chosen, displacement, table, eigenvalues, eigenvectors, notes
    )


def influence_graph(
    model: Model, local: LocalInfluence, unit: object = None, progress: Progress = silent
) -> pd.DataFrame:
    """The displacement along h_max, or along the direction of the unit with this label.

    Columns: `step`, the length of the perturbation; `displacement`, re-maximised at each step
    and NaN where no maximum is found; and `quadratic`, its approximation from the curvature.
    The steps go on until some weight changes by 0.9, or some value by one standard deviation.
    """
    graph, displacement = graph_line(model, local, unit), displacement_of(model, local)
    values = []
    for done, omega in enumerate(graph.perturbations):
        progress(done / len(graph.steps), TRACING)
        values.append(displacement(omega))
    return graph.frame(values)


def graph_line(model: Model, local: LocalInfluence, unit: object) -> Line:
    direction = local.eigenvectors[:, 0]
    if unit is not None:
        direction = np.zeros(len(direction))
        direction[find_units(units_for(model.design, local.level), [unit])] = 1
    weight = SCHEMES[find_offer(model, local.scheme).kind].weight
    curvature = local.eigenvalues @ (direction @ local.eigenvectors) ** 2
    return Line.along(direction, curvature, weight=weight)


def displacement_of(model: Model, local: LocalInfluence) -> Callable[[Floats], float]:
    """As a function of the perturbation."""
    surface, _ = _surface(model, local.scheme, local.level, local.displacement)
    interest = _interest(model, surface, local.parameters)
    return lambda omega: displacement_at(surface, omega, interest) if omega.any() else 0.0


def displacement_at(surface: Surface, omega: Floats, interest: Floats | None = None) -> float:
    """2{F(ψ̂) − F(ψ̂(ω))}, with F maximised over whatever is not of interest (Cook 1986)."""
    whitener = _whitener(surface.information)
    covariance = whitener.T @ whitener
    try:
        maximum = bfgs(surface.objective(omega), surface.estimate, covariance)
    except ModelError:  # a shifted covariate left the domain of its transformation
        return np.nan
    if not maximum.converged:
        return np.nan
    plain = surface.objective(np.zeros_like(omega))
    if interest is None:
        maximum = Maximum(maximum.point, plain(maximum.point)[0], True)
    else:
        # Subtracting the held directions from the covariance would leave rounding of either sign.
        others = np.linalg.qr(whitener @ interest.T, mode="complete")[0][:, len(interest) :]
        free = whitener.T @ others
        maximum = bfgs(plain, maximum.point, free @ free.T)
    drop = 2 * (plain(surface.estimate)[0] - maximum.value)
    return max(drop, 0.0) if maximum.converged and np.isfinite(drop) else np.nan


def _surface(
    model: Model, scheme: str, level: str | None, displacement: str
) -> tuple[Surface, Units]:
    offer, perturbations = find_offer(model, scheme), model.perturbations()
    _require("displacement", displacement, tuple(DISPLACEMENTS))
    _require("this model's displacement", displacement, perturbations.displacements)
    chosen = describe(offer).level_for(level)
    assert perturbations.surface is not None
    if level and level != chosen:
        design, units = model.design, units_for(model.design, level)
        if (name := same_grouping(design, units)) and name in offer.levels:
            surface = perturbations.surface(offer, units_for(design, name), displacement)
            return surface.reordered(design.groupings[name].codes[units.last_rows]), units
        raise ModelError(
            f"The scheme '{scheme}' does not apply at the level '{level}'. "
            f"Use {' or '.join(offer.levels)}, or leave the level out."
        )
    units = units_for(model.design, chosen)
    return perturbations.surface(offer, units, displacement), units


def _require(name: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise ModelError(f"'{value}' is not a choice for {name}. Use {' or '.join(choices)}.")


def _parameters(parameters: str | Sequence[str]) -> str | tuple[str, ...]:
    if isinstance(parameters, str):
        return parameters if parameters in PARAMETERS else (parameters,)
    return tuple(parameters)


def _interest(model: Model, surface: Surface, parameters: str | tuple[str, ...]) -> Floats | None:
    """(s, r) the linear functions of the parameters that matter, or None for all of them."""
    if parameters == "all":
        return None
    count, identity = len(surface.coefficients), np.eye(len(surface.estimate))
    if isinstance(parameters, str):
        rows = identity[:count] if parameters == "beta" else identity[count:]
    else:
        positions = coefficient_positions(model.estimates, parameters)
        rows = surface.coefficients[positions] @ identity[:count]
    if not len(rows):
        raise ModelError("No free parameter is among those chosen. Choose all parameters.")
    return rows


def _whitener(information: Floats) -> Floats:
    """W with W′W the inverse of the information."""
    try:
        factor = np.linalg.cholesky(information)
    except np.linalg.LinAlgError:
        raise ModelError(
            "Local influence needs a fit at a clear maximum, and here some parameter is not "
            "determined by the data. Simplify the model, starting with its random terms."
        ) from None
    return solve_triangular(factor, np.eye(len(factor)), lower=True)


def _directions(whitener: Floats, interest: Floats) -> Floats:
    """(r, s) an orthonormal basis of the functions of interest, in whitened coordinates."""
    return np.linalg.qr(whitener @ interest.T)[0]


def _curvature_root(
    information: Floats, delta: Floats, interest: Floats | None
) -> tuple[Floats, float]:
    """A with AA′ the curvature matrix, and that matrix's trace for all parameters."""
    whitener = _whitener(information)
    root = delta @ (np.sqrt(2) * whitener.T)
    total = float(np.vdot(root, root))
    return (root if interest is None else root @ _directions(whitener, interest)), total


def _oriented(vectors: Floats, tied: int) -> Floats:
    """Make each largest entry positive. Of tied directions, lead with that nearest to a unit."""
    if tied > 1:
        nearest = vectors[_first_largest((vectors[:, :tied] ** 2).sum(axis=1)), :tied]
        rotation = np.linalg.qr(np.column_stack([nearest, np.eye(tied)]))[0]
        vectors = np.column_stack([vectors[:, :tied] @ rotation, vectors[:, tied:]])
    signs = [np.sign(vector[_first_largest(np.abs(vector))]) for vector in vectors.T]
    return vectors * signs


def _first_largest(values: Floats) -> int:
    return int(np.argmax(values >= values.max() * (1 - 1e-9)))


def _benchmarks(values: Floats) -> dict[str, float]:
    mean = float(values.mean())
    spread = float(values.std(ddof=1)) if len(values) > 1 else 0.0
    return {"two_sd": mean + 2 * spread, "twice_mean": 2 * mean}


def _sampling_error(surface: Surface, interest: Floats | None) -> Floats:
    """The jackknife standard error of M(0), leaving out one batch of draws at a time."""
    count, shares = len(surface.batches), []
    for information, delta in surface.batches:
        root, _ = _curvature_root(
            (count * surface.information - information) / (count - 1),
            (count * surface.delta - delta) / (count - 1),
            interest,
        )
        shares.append((root**2).sum(axis=1) / np.vdot(root, root))
    return np.sqrt(count - 1) * np.std(shares, axis=0)


def _unmoved(displacement: str, parameters: str | tuple[str, ...]) -> str:
    remedy = "another scheme" if parameters == "all" else "all parameters"
    if displacement == "q":
        remedy += ", or the likelihood displacement"
    return (
        f"This scheme does not move the chosen parameters under the "
        f"{DISPLACEMENTS[displacement].label.replace('Like', 'like')}, so there is nothing to "
        f"rank. Choose {remedy}."
    )

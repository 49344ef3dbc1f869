"""How every family names its variance parameters, and says that they lie on the boundary."""

from collections.abc import Iterable

from influence_core.design.design import Design

RESIDUAL = "var(Residual)"

CLOSE_PEAK = 4.0  # a peak further below the highest, in log-likelihood, is no serious rival
# Where the deviance has risen by less than this share of what is expected, a peak may be near.
SHALLOW = 0.5
CONTENDER = 6.0  # a probe whose deviance has risen by more is taken to be near no higher peak


def theta_names(design: Design, *, residual: bool = True) -> tuple[str, ...]:
    names = [name for term in design.terms for name in term.parameter_names] + [RESIDUAL] * residual
    # A term that is written twice must not give two parameters one name.
    return tuple(
        f"{name} {names[:j].count(name) + 1}" if name in names[:j] else name
        for j, name in enumerate(names)
    )


def singular_warning(design: Design, ranks: Iterable[int]) -> str:
    """`ranks` holds the rank of each term's covariance matrix."""
    causes = []
    for term, rank in zip(design.terms, ranks, strict=True):
        names = [name.replace("(Intercept)", "the intercept") for name in term.names]
        effects = " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
        if rank == 0:
            causes.append(f"the variance of {effects} by {term.grouping.name} is zero")
        elif rank < len(names):
            causes.append(
                f"the effects of {effects} by {term.grouping.name} are perfectly correlated"
            )
    return (
        f"The fit is singular: {'; '.join(causes)}. Actual distances are still exact; types I and "
        "II let the variances move only along this boundary."
    )


def rival_warning(highest: float, second: float) -> str:
    """From the log-likelihoods of the two highest peaks; empty unless they are close."""
    if not 1e-3 < highest - second < CLOSE_PEAK:
        return ""
    return (
        "The likelihood has more than one peak. These estimates are at the highest that was "
        f"found; other software may stop at one with log-likelihood {second:.3f}. Simpler random "
        "effects would be better determined."
    )

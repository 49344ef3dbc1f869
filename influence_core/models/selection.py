"""Choose the family that a set of options asks for, and fit it."""

import pandas as pd

from influence_core.design import build_design
from influence_core.design.design import Design
from influence_core.errors import ModelError
from influence_core.models import families
from influence_core.models.model import Model
from influence_core.models.options import ModelOptions

CHOICES = {
    "method": ("ml", "reml"),
    "family": ("gaussian", *families.NAMES),
    "missing": ("drop", "em"),
}


def design_for(formula: str, data: pd.DataFrame, options: ModelOptions) -> Design:
    family_for(options)
    known = None if options.family == "gaussian" else families.distribution(options.family)
    return build_design(
        formula,
        data,
        weights=options.weights,
        binomial=bool(known and known.has_trials),
        counts=bool(known and not known.has_trials),
        keep_missing_predictors=options.missing == "em",
    )


def family_for(options: ModelOptions) -> type[Model]:
    """Families are imported on demand, which keeps start-up quick."""
    _check(options)
    if options.family != "gaussian":
        from influence_core.models.generalized import GeneralizedModel

        return GeneralizedModel
    if options.missing == "em":
        from influence_core.models.incomplete import IncompleteModel

        return IncompleteModel
    if _corrected(options):
        from influence_core.models.measurement import MeasurementModel

        return MeasurementModel
    from influence_core.models.gaussian import GaussianModel

    return GaussianModel


def _corrected(options: ModelOptions) -> bool:
    given = (
        options.error_variance,
        options.reliability,
        options.error_covariance,
        options.restrictions,
    )
    return any(given) or options.ridge is not None


def _check(options: ModelOptions) -> None:
    for name, choices in CHOICES.items():
        value = getattr(options, name)
        if value not in choices:
            raise ModelError(f"'{value}' is not a choice for {name}. Use {' or '.join(choices)}.")
    special = {
        f"the {options.family} family": options.family != "gaussian",
        "EM for missing predictors": options.missing == "em",
        "measurement error, restrictions or ridge": _corrected(options),
        "REML": options.method == "reml",
    }
    asked = [name for name, chosen in special.items() if chosen]
    if len(asked) > 1:
        raise ModelError(f"A model cannot combine {asked[0]} with {asked[1]}. Choose one of them.")
    if options.family == "gaussian" and options.link not in (None, "identity"):
        raise ModelError(f"The {options.link} link needs another family. Choose the family too.")
    if options.family == "gaussian" and options.points not in (None, 1):
        raise ModelError(
            "Quadrature points apply to binomial and Poisson models only. "
            "Choose one of those families, or leave the points out."
        )

"""The likelihood ratio of a model against a reduced one, both by ML on the same rows."""

from dataclasses import dataclass, field, replace
from weakref import WeakKeyDictionary

import numpy as np

from influence_core.arrays import Floats, Mask
from influence_core.deletion.outcome import Deletion
from influence_core.deletion.statuses import Concern
from influence_core.design.design import Design
from influence_core.design.remaining import without_rows
from influence_core.design.units import Units
from influence_core.errors import InfluenceError, ModelError
from influence_core.inference.against import refuse_no_likelihood
from influence_core.inference.hypothesis import RATIO, Hypothesis
from influence_core.inference.nesting import nested_in, no_fewer_parameters
from influence_core.inference.reduced import Reduced
from influence_core.inference.result import COLUMNS, Result, joint_inference
from influence_core.models.model import Model
from influence_core.models.options import ModelOptions
from influence_core.models.results import overdispersion_warning
from influence_core.models.selection import family_for
from influence_core.numerics.guard import as_model_error
from influence_core.progress import Progress, part

METHOD = "likelihood-ratio test of two fits by maximum likelihood to the same rows"
_SLACK = 0.02  # a χ² that is negative by less than this is the optimisers' error


def delta_aic(statistic: Floats | float, df_num: Floats | float) -> Floats:
    """The reduced model's AIC less the full model's, so a positive one favours the full model."""
    return np.asarray(statistic - 2 * df_num)


@dataclass(frozen=True)
class Ratio:
    full: Model
    reduced: Model

    @property
    def df(self) -> int:
        full, reduced = (len(m.estimates.beta) + len(m.estimates.theta) for m in self.models)
        return full - reduced

    @property
    def models(self) -> tuple[Model, Model]:
        return self.full, self.reduced

    def result(self) -> Result:
        if self.df < 1:
            raise no_fewer_parameters()
        for which, model in zip(("full", "reduced"), self.models, strict=True):
            if not model.estimates.converged:
                raise ModelError(
                    f"The {which} model does not converge by maximum likelihood, so there is no "
                    "likelihood ratio. Simplify its random effects, or test the term instead."
                )
        statistic = 2 * (self.full.estimates.loglik - self.reduced.estimates.loglik)
        if not statistic > -_SLACK:
            raise ModelError(
                "The reduced model has the higher likelihood, so the full model's fit is not at "
                "its maximum. Simplify its random effects, or test the term instead."
            )
        values = joint_inference(np.array(max(statistic, 0) / self.df), self.df, np.array(np.inf))
        return Result(
            **{name: float(values[name]) for name in COLUMNS}, df_num=float(self.df), means=0
        )

    def without(self, removed: Mask, warm: bool = True) -> "Ratio":
        """Both models without these rows; if not `warm`, from scratch as in a what-if."""

        def fitted(model: Model) -> Model:
            design = without_rows(model.design, removed)
            return model.refit(design) if warm else model.fit(design, model.options)

        with as_model_error():
            return Ratio(*map(fitted, self.models))


@dataclass
class _Kept:
    """What is known of one fit. Nothing here may refer to that fit, or it would never be freed."""

    by_ml: Model | None = None
    reduced: dict[str, Model] = field(default_factory=dict)
    deletions: dict[bytes, Deletion] = field(default_factory=dict)  # by the units' codes


_KEPT: WeakKeyDictionary[Model, _Kept] = WeakKeyDictionary()


def ratio_of(model: Model, text: str) -> Ratio:
    """Against the reduced model that `text` states."""
    refuse_no_likelihood(model.options)
    design, kept = nested_in(model.design, text).design, _KEPT.setdefault(model, _Kept())
    options = replace(model.options, method="ml", df=ModelOptions.df)
    if model.options.method != "ml" and kept.by_ml is None:
        kept.by_ml = _fit("full", replace(model.design, saved=None), options)
    full = kept.by_ml or model
    if text not in kept.reduced:
        # Laplace's error would enter the ratio if only one model had it.
        options = replace(options, points=1) if full.uses_laplace else options
        parts: dict = dict(Reduced.read(text).parts)
        kept.reduced[text] = _fit("reduced", design, replace(options, **parts))
    return Ratio(full, kept.reduced[text])


def fit_warnings(model: Model, hypothesis: Hypothesis) -> list[str]:
    """What is amiss in the fits by ML that a test rests on, beyond the model's own warnings."""
    if hypothesis.kind != RATIO:
        return []
    # Overdispersion spoils a model's standard errors, which the ratio does not use.
    known = (*model.warnings, overdispersion_warning(model.design.response))
    fits = zip(("full", "reduced"), ratio_of(model, hypothesis.text).models, strict=True)
    return [
        # Only the first sentence, since the others are about that fit's diagnostics.
        f"The {which} model's fit by maximum likelihood has a warning. "
        f"{warning.partition('. ')[0].removesuffix('.')}."
        for which, fit in fits
        for warning in fit.estimates.warnings
        if warning not in known
    ]


def _fit(which: str, design: Design, options: ModelOptions) -> Model:
    try:
        with as_model_error():
            return family_for(options).fit(design, options)
    except InfluenceError as error:
        raise ModelError(
            f"The {which} model cannot be fitted by maximum likelihood. {error}"
        ) from None


@dataclass(frozen=True)
class RatiosWithout:
    """(U,) each; NaN where there is no test."""

    statistic: Floats
    df: Floats
    deletions: tuple[Deletion, Deletion]  # of the full and the reduced model, by ML


def ratios_without(
    ratio: Ratio, units: Units, deletion: Deletion | None, progress: Progress
) -> RatiosWithout:
    """From each model's exact deletion; `deletion` is that of `ratio.full`, if it is at hand.

    Only a unit that changes the parameters of either model needs new fits.
    """
    first = _deletion(ratio.full, units, deletion, part(progress, 0, 0.4))
    second = _deletion(ratio.reduced, units, None, part(progress, 0.4, 0.8))
    assert first.loglik is not None and second.loglik is not None
    statistic, df = 2 * (first.loglik - second.loglik), np.full(len(units), float(ratio.df))
    intact = _intact(ratio.full, first) & _intact(ratio.reduced, second)
    left = np.flatnonzero(~(intact & np.isfinite(statistic) & (statistic > -_SLACK)))
    for done, unit in enumerate(left):
        progress(0.8 + 0.2 * done / len(left), "Testing without each unit")
        try:
            result = ratio.without(units.codes == unit, warm=False).result()
            statistic[unit], df[unit] = result.statistic, result.df_num
        except InfluenceError:
            statistic[unit] = np.nan
    return RatiosWithout(np.maximum(statistic, 0), df, (first, second))


def _deletion(model: Model, units: Units, known: Deletion | None, progress: Progress) -> Deletion:
    """With the log-likelihoods filled in."""
    kept, key = _KEPT.setdefault(model, _Kept()).deletions, units.codes.tobytes()
    if key not in kept:
        found = known or model.deletion(units, progress=part(progress, 0, 0.8))
        kept[key] = replace(
            found, loglik=model.logliks_without(units, found, part(progress, 0.8, 1))
        )
    return kept[key]


def _intact(model: Model, deletion: Deletion) -> Mask:
    """(U,) whether the fit without each unit has converged, with all its parameters."""
    theta = deletion.theta[:, np.isfinite(model.estimates.theta)]
    whole = np.isfinite(np.hstack([deletion.beta, theta])).all(axis=1)
    sound = deletion.concerns <= Concern.ROUGH
    return np.asarray(sound | (whole & (deletion.concerns == Concern.OTHER_PEAK)))

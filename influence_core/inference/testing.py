"""Test a hypothesis in one fit, by the method that the model's option `df` names."""

from dataclasses import dataclass
from typing import Protocol
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from influence_core.arrays import Floats
from influence_core.errors import ModelError
from influence_core.inference import selection
from influence_core.inference.containment import Containment, containment
from influence_core.inference.cr2 import ClusterRobust
from influence_core.inference.hypothesis import COEFFICIENT, RATIO, TERM_II, Hypothesis, Linear
from influence_core.inference.kenward_roger import KenwardRoger
from influence_core.inference.likelihood_ratio import METHOD, ratio_of
from influence_core.inference.result import (
    COLUMNS,
    CONFIDENCE,
    Moments,
    Result,
    check_confidence,
    inference,
    joint_inference,
)
from influence_core.inference.satterthwaite import Satterthwaite
from influence_core.inference.type_two import TypeTwo
from influence_core.models.model import Model
from influence_core.models.options import (
    BETWEEN_WITHIN,
    CONTAINMENT,
    CR2,
    KENWARD_ROGER,
    KNHA,
    KR_MMRM,
    KR_OBSERVED,
    RESIDUAL,
    SATTERTHWAITE,
    WALD,
)
from influence_core.models.residual_df import residual_df
from influence_core.models.results import coefficient_positions
from influence_core.models.sensitivity import KR, Sensitivity, has_several_variances, outermost
from influence_core.numerics.batched import apply


class Method(Protocol):
    """A way to test any hypothesis in each of B fits."""

    def moments(self, matrix: Floats) -> Moments:
        """For (B, q, p) matrices L; a single one stands for all."""


@dataclass(frozen=True)
class KnownDf:
    """Wald tests, and those whose degrees of freedom are counted, as in ordinary regression."""

    covariance: Floats  # (B, p, p)
    df: Floats  # (B,)
    levels: Containment | None = None  # in place of `df`, where they depend on the hypothesis

    def moments(self, matrix: Floats) -> Moments:
        used = matrix.any(axis=(0, 1))  # the others may have no finite error
        rows = matrix[..., used]
        return Moments(rows @ self.covariance[:, used][..., used] @ rows.mT, self.df)


_METHODS: WeakKeyDictionary[Model, Method] = WeakKeyDictionary()


def method_of(model: Model) -> Method:
    if model not in _METHODS:
        _METHODS[model] = _method(model)
    return _METHODS[model]


def _method(model: Model) -> Method:
    estimates, asked = model.estimates, model.options.df
    covariance = estimates.covariance[None] * estimates.error_scale**2
    if not estimates.converged:
        untested = model.options.adjusts_errors or np.isnan(model.degrees_of_freedom()).any()
        if untested:
            return KnownDf(covariance, np.full(1, np.nan))
    if asked == WALD:
        return KnownDf(covariance, np.full(1, np.inf))
    if model.options.counts_df:
        by_level = asked == BETWEEN_WITHIN or (asked == CONTAINMENT and model.design.terms)
        levels = containment(model.design) if by_level else None
        return KnownDf(covariance, np.full(1, residual_df(model.design)), levels)
    if asked == CR2:
        return ClusterRobust(model.clusters())
    if estimates.converged and (sensitivity := model.sensitivity(asked)):
        return method_from(sensitivity)
    return KnownDf(covariance, model.degrees_of_freedom()[:1])


def method_from(sensitivity: Sensitivity) -> Method:
    return (Satterthwaite if sensitivity.adjusted is None else KenwardRoger)(sensitivity)


def measured(method: Method, beta: Floats, matrix: Floats, linear: Linear) -> Floats:
    """(3, B) the estimate, its error and the df; for a term, the root of F, 1 and the df."""
    if isinstance(method, KnownDf) and method.levels:
        method = KnownDf(method.covariance, method.levels.of(linear))
    with np.errstate(all="ignore"):
        moments, estimates = method.moments(matrix), estimates_of(beta, matrix) + linear.shift
        if linear.joint:
            return np.stack([np.sqrt(moments.f_ratio(estimates)), np.ones(len(beta)), moments.df])
        return np.stack([estimates[:, 0], np.sqrt(moments.covariance[:, 0, 0]), moments.df])


def estimates_of(beta: Floats, matrix: Floats) -> Floats:
    """(B, q) Lβ, which a missing coefficient spoils only if L involves it."""
    used = matrix.any(axis=(0, 1))
    with np.errstate(invalid="ignore"):
        return apply(matrix[..., used], beta[:, used])


def measured_in(model: Model, linear: Linear) -> Floats:
    """(3,) as `measured`."""
    return measured(method_of(model), model.estimates.beta[None], linear.matrix[None], linear)[:, 0]


def columns_of(values: Floats, linear: Linear, confidence: float) -> dict[str, Floats]:
    """COLUMNS from what was `measured`."""
    estimate, error, df = values
    if linear.joint:
        return joint_inference(estimate**2, len(linear.matrix), df)
    return inference(estimate, error, df, confidence, linear.means)


def linear_in(model: Model, hypothesis: Hypothesis) -> Linear:
    if hypothesis.kind == COEFFICIENT:
        positions = coefficient_positions(model.estimates, [hypothesis.text])
        return Linear(np.eye(len(model.estimates.beta))[positions])
    if found := weighed_by_fit(model, hypothesis):
        method = method_of(model)
        if model.options.df == CR2:  # its covariance has no more dimensions than clusters
            method = KnownDf(model.estimates.covariance[None], np.full(1, np.inf))
        return Linear(type_two_in(method, found)[0], joint=True)
    return selection.linear(model.design, hypothesis)


def weighed_by_fit(model: Model, hypothesis: Hypothesis) -> TypeTwo | None:
    """A type II hypothesis as car has it. None for any other, whose L the design alone gives."""
    if hypothesis.kind != TERM_II:
        return None
    design = model.design
    plain = not (design.correlation or design.dispersion or design.level1)
    as_lmertest = plain and method_key(model) == SATTERTHWAITE
    return None if as_lmertest else selection.type_two_of(design, hypothesis)


def type_two_in(method: Method, found: TypeTwo) -> Floats:
    """(B, q, p) L in each of the method's fits."""
    with np.errstate(all="ignore"):
        return found.by_covariance(method.moments(np.eye(found.p)[None, found.involved]).covariance)


def result_of(model: Model, hypothesis: Hypothesis | str, confidence: float) -> Result:
    """The test of one hypothesis, which must have one. A bare name is that of a coefficient."""
    check_confidence(confidence)
    hypothesis = Hypothesis.of(hypothesis)
    if hypothesis.kind == RATIO:
        return ratio_of(model, hypothesis.text).result()
    return result_for(model, hypothesis, linear_in(model, hypothesis), confidence)


def result_for(model: Model, hypothesis: Hypothesis, linear: Linear, confidence: float) -> Result:
    """As `result_of`, where the hypothesis is known as a matrix already."""
    values = columns_of(measured_in(model, linear), linear, confidence)
    figures = {column: float(values[column]) for column in COLUMNS}
    if np.isnan(figures["p_value"]):
        remedy = "See the warnings of the fit"
        if model.options.adjusts_errors and model.estimates.converged:
            method = "CR2" if model.options.df == CR2 else "Kenward–Roger"
            remedy = f"Too few groups bear on it for a {method} test. Use Satterthwaite's"
        elif model.options.counts_df and model.estimates.converged:
            remedy = "No degrees of freedom are left for it. Use Satterthwaite's"
        other = "coefficient" if hypothesis.kind == COEFFICIENT else "test"
        raise ModelError(
            f"This fit gives no test of {hypothesis.name}, so there is no conclusion to check. "
            f"{remedy}, or choose another {other}."
        )
    return Result(**figures, df_num=float(len(linear.matrix)), means=linear.means)


def coefficient_table(model: Model, confidence: float = CONFIDENCE) -> pd.DataFrame:
    """One row a fixed effect: `coefficient`, then COLUMNS. Infinite `df` marks a Wald test."""
    estimates = model.estimates
    if model.options.df == SATTERTHWAITE:
        errors, df = estimates.test_errors, model.degrees_of_freedom()
    else:
        each = [measured_in(model, Linear(row[None])) for row in np.eye(len(estimates.beta))]
        _, errors, df = np.reshape(each, (-1, 3)).T
    columns = inference(estimates.beta, errors, df, confidence)
    return pd.DataFrame({"coefficient": np.array(estimates.beta_names, dtype=object), **columns})


def coefficient_errors(model: Model) -> Floats:
    """(p,) the standard errors of `coefficient_table`."""
    if not model.options.adjusts_errors:
        return model.estimates.test_errors
    return coefficient_table(model)["std_error"].to_numpy()


def method_key(model: Model) -> str:
    """The value of `df` for the kind of tests that the model has, and their key in REFERENCES."""
    design, asked = model.design, model.options.df
    if asked == WALD or (asked == SATTERTHWAITE and np.isinf(model.degrees_of_freedom()).all()):
        return WALD
    if asked in KR:
        asked = KENWARD_ROGER
    if asked == CONTAINMENT and not design.terms:
        return RESIDUAL
    return asked if has_several_variances(design) or asked == KNHA else RESIDUAL


def describe_tests(model: Model, statistic: str = "t") -> str:
    """How the p-values and intervals of this model are computed, in a phrase. Terms have 'F'."""
    key = method_key(model)
    if key == WALD:
        return "Wald tests"
    if key == KENWARD_ROGER:
        forms = {KR_OBSERVED: " with the observed information", KR_MMRM: " as in mmrm"}
        return f"Kenward–Roger {statistic} tests{forms.get(model.options.df, '')}"
    if key == KNHA:
        return f"Knapp–Hartung {statistic} tests"
    if key == CR2:
        return (
            f"cluster-robust (CR2) {statistic} tests, clustered by {outermost(model.design).name}"
        )
    source = {
        SATTERTHWAITE: "Satterthwaite's",
        CONTAINMENT: "containment",
        BETWEEN_WITHIN: "between–within",
    }.get(key, "the residual")
    return f"{statistic} tests on {source} degrees of freedom"


def describe_test(model: Model, hypothesis: Hypothesis) -> str:
    """How one test is made: 'type III F test on Satterthwaite's degrees of freedom'."""
    if hypothesis.kind == RATIO:
        return METHOD
    method = describe_tests(model, "F" if hypothesis.is_term else "t").replace(" tests", " test", 1)
    if not hypothesis.is_term:
        return method
    return f"type {'II' if hypothesis.kind == TERM_II else 'III'} {method}"

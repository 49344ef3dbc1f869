"""A MixedLM result, as a stand-in with the attributes of statsmodels 0.15."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import influence_core as ic
from tests.catalogue import packaged
from tests.releases.helpers import SLOPES_REML, result

SLEEP, PASTES = packaged("sleepstudy"), packaged("Pastes")


def slopes(formula="Reaction ~ Days", frame=SLEEP, **more):
    exog, effects = {"Intercept": 1, "Days": SLEEP.Days}, {"Subject": 1, "Days": SLEEP.Days}
    return result(frame, formula, SLEEP.Reaction, exog, SLEEP.Subject, effects, **more)


@pytest.mark.parametrize("given", [slopes(), slopes(None, None)], ids=["formula", "arrays"])
def test_the_same_fit(given):
    fit = ic.fit(given)
    assert fit.loglik == pytest.approx(SLOPES_REML, abs=1e-4)
    assert list(fit.beta.index) == ["(Intercept)", "Days"]
    assert not fit.warnings


def test_a_result_short_of_the_maximum():
    assert "did not reach the maximum" in ic.fit(slopes(llf=-886.83)).warnings[0]
    assert not ic.fit(slopes(llf=-886.83), method="ml").warnings  # another likelihood


def test_patsy_is_translated():
    data = SLEEP.assign(**{"day no": SLEEP.Days, "half": np.where(SLEEP.Days % 2, "a", "Z")})
    exog = {"1": 1, "a": data.half == "a", "b": data.Days**2}
    formula = 'np.log(Reaction) ~ C(half) + I(Q("day no")**2)'
    fit = ic.fit(result(data, formula, np.log(data.Reaction), exog, data.Subject, {"Subject": 1}))
    assert fit.model.design.formula == (
        "log(Reaction) ~ factor(half) + I(`day no` ^ 2) + (1 | Subject)"
    )
    assert fit.beta.index[1] == "factor(half)a"  # Z is patsy's first level, and our last


def test_a_formula_that_gives_another_matrix_is_not_trusted():
    fit = ic.fit(slopes("Reaction ~ np.sqrt(Days)"))
    assert fit.loglik == pytest.approx(SLOPES_REML, abs=1e-4)
    assert "no exact translation" in str(fit)


def test_variance_components():
    casks = pd.get_dummies(PASTES.cask).rename(columns="C(cask)[{}]".format)
    parts = (PASTES, "strength ~ 1", PASTES.strength, {"1": 1}, PASTES.batch, {"batch": 1})
    fit = ic.fit(result(*parts, [casks], llf=-123.4954))  # from lme4
    assert fit.model.design.formula == "strength ~ 1 + (1 | batch) + (1 | batch:cask)"
    assert not fit.warnings
    with pytest.raises(ic.ModelError, match="several effects of one row"):
        ic.fit(result(*parts, [casks.assign(Intercept=1)]))


def test_fixed_parameters():
    free = SimpleNamespace(fe_params=np.ones(2), cov_re=np.eye(2), vcomp=np.ones(0))
    assert ic.fit(slopes(freepat=free)).model.design.formula.endswith("(Days || Subject)")
    free.fe_params[0] = 0
    with pytest.raises(ic.ModelError, match="free"):
        ic.fit(slopes(freepat=free))

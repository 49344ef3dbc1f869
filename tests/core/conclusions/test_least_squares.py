"""Without random terms, every test and interval is that of least squares."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import influence_core as ic
from tests.catalogue import packaged

COLUMNS = ["estimate", "std_error", "df", "statistic", "p_value", "lower", "upper"]


def least_squares(data, weights, dummy=False):
    """COLUMNS for Days."""
    x = np.column_stack([np.ones(len(data)), data.Days, *([data.own] if dummy else [])])
    w = 1 / (data.Days.to_numpy() + 1) if weights else np.ones(len(data))
    inverse, df = np.linalg.pinv(x.T @ (x * w[:, None])), len(data) - np.linalg.matrix_rank(x)
    beta = inverse @ x.T @ (w * data.Reaction)
    error = np.sqrt(w @ (data.Reaction - x @ beta) ** 2 / df * inverse[1, 1])
    b, reach = beta[1], stats.t.ppf(0.975, df) * error
    return [b, error, df, b / error, 2 * stats.t.sf(abs(b / error), df), b - reach, b + reach]


def test_sleepstudy_agrees_with_lm_and_keeps_its_likelihood():
    fit = ic.fit("Reaction ~ Days", packaged("sleepstudy"))
    table = fit.coefficients()
    assert table.df.tolist() == [178, 178]
    assert_allclose(table.std_error, [6.610154, 1.238195], rtol=1e-6)
    assert_allclose(np.diag(fit.covariance), table.std_error**2 * 178 / 180)
    assert fit.loglik == pytest.approx(-950.1465, abs=1e-4)


@pytest.mark.parametrize("method", ["ml", "reml"])
@pytest.mark.parametrize("weights", [None, "1/(Days + 1)"])
def test_everywhere(method, weights):
    data = packaged("sleepstudy")
    fit = ic.fit("Reaction ~ Days", data, method=method, weights=weights)
    assert_allclose(fit.coefficients()[COLUMNS].iloc[1], least_squares(data, weights), rtol=1e-8)
    rows = fit.leave_one_out("Days", "row")
    expected = [least_squares(data.drop(index=row), weights) for row in data.index]
    assert_allclose(rows[COLUMNS], expected, rtol=1e-7)
    assert rows.own_df.all()
    after = fit.compare(fit.set_aside([1, 2], "row")).iloc[1]
    assert after.p_value_after == pytest.approx(
        least_squares(data[2:], weights)[4], rel=1e-7, abs=0
    )

    few = data[:10]
    found = ic.fit("Reaction ~ Days", few, method=method, weights=weights).overturn("Days")
    first = found.table.dropna(subset="p_value").iloc[0]
    rest = few.drop(index=[int(row) - 1 for row in first.units.split(",")])
    assert first.p_value == pytest.approx(least_squares(rest, weights)[4])


def test_a_unit_that_takes_a_coefficient_with_it_gives_back_its_degree_of_freedom():
    data = packaged("sleepstudy").assign(own=lambda d: 1.0 * (d.Subject == d.Subject[0]))
    table = ic.fit("Reaction ~ Days + own", data).leave_one_out("Days", "Subject")
    expected = [least_squares(data[data.Subject != s], None, True) for s in data.Subject.unique()]
    assert table.df[:2].tolist() == [168, 167]
    assert_allclose(table[COLUMNS], expected, rtol=1e-7)

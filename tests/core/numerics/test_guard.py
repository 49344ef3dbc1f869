import warnings
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import numpy as np
import pytest
import scipy.linalg

import influence_core as ic
import influence_ui
from influence_core.analyses import Settings
from influence_core.analyses.logs import _Discreet
from influence_core.analyses.worker import Worker
from influence_core.models.gaussian import GaussianModel, routes
from influence_core.numerics.guard import numerical_guard
from influence_ui.cli import main
from tests import awkward
from tests.catalogue import packaged

pytestmark = pytest.mark.filterwarnings("error")
FORMULA = "Reaction ~ Days + (1 | Subject)"
QUICK = 1, 4, 7, 9, 10, 13, 14, 19, 23, 44  # seeds of awkward models


def singular(*_, **__):
    np.linalg.inv(np.zeros((2, 2)))


def noisy():
    return np.exp(np.array([1e4]))[0], np.mean([])


@pytest.mark.parametrize(
    "failure", [singular, lambda: scipy.linalg.cholesky([[np.nan]]), lambda: 10.0**400]
)
def test_a_breakdown_is_a_model_error(failure):
    with pytest.raises(ic.ModelError, match="broke down"), numerical_guard():
        failure()


def test_a_breakdown_keeps_its_cause_and_logs_its_place(caplog):
    cell = "a patient's name"
    with pytest.raises(ic.ModelError) as caught, numerical_guard():
        raise ZeroDivisionError(cell)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    (logged,) = map(_Discreet().format, caplog.records)
    assert "ZeroDivisionError" in logged and "test_guard.py" in logged and cell not in logged


def test_other_errors_and_warnings_pass():
    with pytest.raises(ValueError, match="invalid literal"), numerical_guard():
        int("x")
    with pytest.warns(ic.DataWarning), numerical_guard():
        warnings.warn("Is 999 a missing value?", ic.DataWarning, stacklevel=1)


def test_threads_that_overlap_are_all_quiet_and_leave_the_filters_as_they_were():
    before, both_inside, first_left = list(warnings.filters), Barrier(2), Barrier(2)

    def first():
        with numerical_guard():
            both_inside.wait(60)
        first_left.wait(60)

    def second():
        with numerical_guard():
            both_inside.wait(60)
            first_left.wait(60)
            return noisy()

    with ThreadPoolExecutor(2) as pool:
        _, found = pool.submit(first), pool.submit(second)
        assert np.isinf(found.result()[0]) and np.isnan(found.result()[1])
    assert warnings.filters == before


def test_every_border_is_guarded(monkeypatch, tmp_path, capsys):
    data = packaged("sleepstudy")
    fit = ic.fit(FORMULA, data)
    tests = fit.test()
    for name in ("fit", "deletion"):
        monkeypatch.setattr(GaussianModel, name, singular)
    for call in (
        lambda: ic.fit(FORMULA, data),
        fit.deletion,
        fit.overview,
        lambda: tests.units,
        lambda: influence_ui.plot(fit),
        lambda: influence_ui.write_report(fit, tmp_path / "report.html"),
    ):
        with pytest.raises(ic.ModelError, match="broke down"):
            call()
    assert main(["analyze", str(ic.example_path("sleepstudy")), FORMULA]) == 2
    assert "broke down" in capsys.readouterr().err


def test_a_refit_that_breaks_down_costs_only_its_unit(monkeypatch):
    fit = ic.fit("Reaction ~ Days + I(Subject == 308) + (1 | Subject)", packaged("sleepstudy"))
    monkeypatch.setattr(routes.GaussianRoutes, "full_refit", singular)
    table = fit.deletion().set_index("unit")
    assert "broke down" in table.status["308"] and np.isnan(table.cook_beta_actual["308"])
    assert np.isfinite(table.cook_beta_actual["309"])


@pytest.mark.parametrize(
    "seed",
    [
        *QUICK,
        *(pytest.param(seed, marks=pytest.mark.slow) for seed in (*range(58, 116), 985)),
    ],
)
def test_awkward_models_need_no_guard(seed):
    awkward.ask_everything(seed)


def test_a_job_that_breaks_down_ends_with_a_message(monkeypatch, tmp_path):
    monkeypatch.setattr("os.nice", lambda _: 0, raising=False)
    monkeypatch.setattr(Worker, "_run", lambda *_: (noisy(), singular()))
    worker = Worker(Settings(data_dir=str(tmp_path), cache_dir=str(tmp_path / "cache")), "")
    warnings.simplefilter("error")
    error, _ = worker.attempt({"task": "fit", "chunk": None}, lambda *_: True)
    assert isinstance(error, ic.ModelError) and "broke down" in str(error)

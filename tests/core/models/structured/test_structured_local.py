"""Local influence against numerical derivatives of dense formulas, and against GaussianModel."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from influence_core.design import shift_covariate, units_for
from influence_core.diagnostics.local import displacement_at, local_influence, schemes
from influence_core.diagnostics.schemes import find_offer
from influence_core.errors import ModelError
from tests import dense_structured as dense

MODELS = {
    "dispersion": ("y ~ x + t + (t | g)", {"dispersion": "~ arm", "weights": "w"}),
    "level 1": ("y ~ x + (1 | g)", {"level1": "~ t"}),
    "ar1, nested": ("y ~ x + t + (1 | site)", {"correlation": "ar1(t | g)"}),
    "car1": ("y ~ x + t", {"correlation": "car1(I(4 * when) | g)", "dispersion": "~ t"}),
    "cs": ("y ~ x + offset(t)", {"correlation": "cs(1 | g)"}),
    "us": ("y ~ x + t", {"correlation": "us(t | g)"}),
    "known": ("y ~ x + t + (1 | g/id)", {"known_variance": "v"}),
}


@cache
def fit(name):
    formula, options = MODELS[name]
    data = dense.repeated_measures(1, 16, 3)
    data["y"] += 2 * data.site * ("site" in formula)
    model = dense.fitted(formula, data, **options)
    assert not model.estimates.warnings
    return model


def log_normal(v, squares):
    return -(np.log(np.linalg.det(v)) + np.trace(np.linalg.solve(v, squares))) / 2


def effects_matrix(design):
    """Z, with a column for each effect of each group."""
    blocks = [
        (np.eye(len(t.grouping.labels))[t.grouping.codes][:, :, None] * t.z[:, None])
        for t in design.terms
    ]
    return np.hstack([np.empty((design.n, 0)), *(b.reshape(design.n, -1) for b in blocks)])


def effects_covariance(design, theta):
    blocks = [np.empty((0, 0))]
    for term in design.terms:
        size = len(term.names)
        d = np.zeros((size, size), theta.dtype)
        d[np.triu_indices(size)], theta = np.split(theta, [size * (size + 1) // 2])
        blocks.append(np.kron(np.eye(len(term.grouping.labels)), d + np.triu(d, 1).T))
    return block_diag(*blocks)


class Dense:
    """F(ψ, ω) with ψ = (β, θ). A case weight multiplies the log-density of what a unit holds."""

    def __init__(self, model, complete):
        self.design = design = model.design
        self.complete = complete
        self.psi = np.append(model.estimates.beta, model.estimates.theta)
        z, d = effects_matrix(design), effects_covariance(design, model.estimates.theta)
        gain = d @ z.T @ np.linalg.inv(dense.covariance(design, model.estimates.theta))
        self.mean = gain @ (design.y - design.offset - design.x @ model.estimates.beta)
        self.spread = d - gain @ z @ d
        self.effects = [
            (term.grouping, name, np.flatnonzero(term.grouping.codes == group))
            for term in design.terms
            for group in range(len(term.grouping.labels))
            for name in term.names
        ]

    def perturbed(self, kind="", target="", units=None, omega=None):
        design, ones = self.design, np.ones(len(self.effects))
        weights = 1 + omega[units.codes] if kind else np.ones(design.n)
        own = np.array([weights[rows[0]] for *_, rows in self.effects])
        powers, effect_powers, held, scales = np.ones(design.n), ones, ones < 0, ones
        if kind == "response":
            design = replace(design, y=design.y + omega * design.y.std(ddof=1))
        elif kind == "covariate":
            design = shift_covariate(design, target, omega * design.data[target].std())
        elif kind == "error_variance" and design.known_variance is not None:
            design = replace(design, known_variance=design.known_variance / weights)
        elif kind == "error_variance":
            design = replace(design, weights=design.weights * weights)
        elif kind == "random_variance":
            chosen = [g.name == units.level and target in ("", n) for g, n, _ in self.effects]
            scales = np.where(chosen, own**-0.5, 1)
        elif kind == "case_weight":
            cut = {g.name for g, _, rows in self.effects if np.ptp(units.codes[rows])}
            held = np.array([g.name not in cut for g, *_ in self.effects], bool)
            powers, effect_powers = weights, np.where(held, own, 1)
        z = effects_matrix(design)

        def weighted(v, squares, powers):
            """Σ w × log-density, for a V that ties together only rows of one weight."""
            parts = (np.ix_(powers == w, powers == w) for w in np.unique(powers))
            each = zip(np.unique(powers), parts, strict=True)
            return sum(w * log_normal(v[at], squares[at]) for w, at in each)

        def value(psi):
            beta, theta = np.split(psi, [design.x.shape[1]])
            e, r = design.y - design.offset - design.x @ beta, dense.parts(design, theta)[1]
            d = effects_covariance(design, theta) * np.outer(scales, scales)
            if self.complete:
                e, second = e - z @ self.mean, np.outer(self.mean, self.mean) + self.spread
                rows = weighted(r, np.outer(e, e) + z @ self.spread @ z.T, powers)
                return rows + weighted(d, second, effect_powers)
            u = r + z[:, held] @ d[np.ix_(held, held)] @ z[:, held].T
            shared, d = z[:, ~held], d[np.ix_(~held, ~held)]  # these effects are integrated out
            pulled = shared.T * powers @ np.linalg.inv(u)
            gain = np.eye(len(d)) + d @ pulled @ shared
            integral = pulled @ e @ np.linalg.solve(gain, d @ pulled @ e)
            integral -= np.log(np.linalg.det(gain))
            return weighted(u, np.outer(e, e), powers) + integral / 2

        return value


def gradient(function, point):
    return np.array([function(point + step).imag * 1e20 for step in 1e-20j * np.eye(len(point))])


def each_scheme(model):
    for scheme in schemes(model):
        for level in scheme.levels:
            yield scheme.key, level


@pytest.mark.parametrize("name", MODELS)
def test_curvatures_are_numerical_derivatives(name):
    model, rng = fit(name), np.random.default_rng(0)
    for displacement in ("q", "likelihood")[: 1 + bool(model.design.terms)]:
        own = Dense(model, displacement == "q")
        psi, plain, p = own.psi, own.perturbed(), len(model.estimates.beta)
        steps = 1e-5 * np.eye(len(psi))
        information = np.array([gradient(plain, psi - h) - gradient(plain, psi + h) for h in steps])
        information /= 2e-5
        for key, level in each_scheme(model):
            units, (kind, _, target) = units_for(model.design, level), key.partition(":")
            direction = rng.choice([-1.0, 0.3, 2.0], len(units))
            up, down = (own.perturbed(kind, target, units, h * direction) for h in (1e-5, -1e-5))
            delta = (gradient(up, psi) - gradient(down, psi)) / 2e-5
            whole = 2 * delta @ np.linalg.solve(information, delta)
            of_theta = whole - 2 * delta[:p] @ np.linalg.solve(information[:p, :p], delta[:p])
            for parameters, expected in (("all", whole), ("theta", of_theta)):
                if expected < 1e-8:  # Q's effects do not feel the rows, which is said in words
                    with pytest.raises(ModelError, match="does not move"):
                        local_influence(model, key, parameters=parameters)
                    continue
                found = local_influence(
                    model, key, level=level, parameters=parameters, displacement=displacement
                )
                curvature = found.eigenvalues @ (direction @ found.eigenvectors) ** 2
                assert curvature == pytest.approx(expected, 1e-5), (key, level, displacement)


@pytest.mark.parametrize("name", ["dispersion", "ar1, nested"])
def test_the_influence_graph_climbs_the_dense_function(name):
    """Far from ω = 0, a step in β gains the same, and the gradient is that of the value."""
    model, rng = fit(name), np.random.default_rng(1)
    for displacement in ("q", "likelihood")[: 1 + bool(model.design.terms)]:
        own, p = Dense(model, displacement == "q"), len(model.estimates.beta)
        for key, level in each_scheme(model):
            units, (kind, _, target) = units_for(model.design, level), key.partition(":")
            surface = model.perturbations().surface(find_offer(model, key), units, displacement)
            omega, start = rng.choice([-0.4, 0, 0.5], len(units)), surface.estimate
            found, expected = surface.objective(omega), own.perturbed(kind, target, units, omega)
            step, moved = 0.1 * (np.arange(len(start)) < p), own.psi.copy()
            moved[:p] += surface.coefficients @ step[:p]
            gain = found(start + step)[0] - found(start)[0]
            assert gain == pytest.approx(expected(moved) - expected(own.psi), abs=1e-7)
            step = 1e-6 * rng.normal(size=len(start))
            slope = (found(start + step)[0] - found(start - step)[0]) / 2
            assert slope == pytest.approx(found(start)[1] @ step, 1e-5), (key, level, displacement)


@pytest.mark.parametrize(
    ("formula", "seed", "singular"),
    [
        ("y ~ x + t + (1 | site) + (1 | g) + (1 | rater)", 1, False),
        ("y ~ x + t + (x | g)", 2, True),
    ],
)
def test_a_constant_dispersion_gives_the_plain_model(formula, seed, singular):
    data, options = dense.repeated_measures(seed, 16), {"weights": "w", "method": "reml"}
    data["y"] += (2 * data.site + data.rater) * (not singular)
    plain = dense.fitted(formula, data, **options)
    model = dense.fitted(formula, data, dispersion="~ 1", **options)
    assert model.estimates.singular == singular
    assert schemes(model) == schemes(plain)
    for key, level in [*each_scheme(model), ("case_weight", "t")]:
        for displacement in ("q", "likelihood"):
            found, expected = (
                local_influence(one, key, level=level, displacement=displacement)
                for one in (model, plain)
            )
            assert found.notes == expected.notes
            assert_allclose(found.table.curvature, expected.table.curvature, 2e-4, 1e-8)
            if key in ("case_weight", "random_variance") and level == "g":
                units, omega = units_for(model.design, level), 0.5 * found.table.h_max.to_numpy()
                first, second = (
                    one.perturbations().surface(find_offer(one, key), units, displacement)
                    for one in (model, plain)
                )
                assert displacement_at(first, omega) == pytest.approx(
                    displacement_at(second, omega), 2e-4
                )


def test_correlated_rows_take_a_case_weight_only_together():
    assert [s.levels for s in schemes(fit("ar1, nested")) if s.key == "case_weight"] == [
        ("site", "g")
    ]
    with pytest.raises(ModelError, match="does not apply at the level 'row'"):
        local_influence(fit("us"), "case_weight", level="row")
    with pytest.raises(ModelError, match="no random effects"):
        local_influence(fit("us"), "random_variance")


def test_a_correlation_at_zero_is_held_there():
    data = dense.repeated_measures(1, 16)
    data["y"] = np.random.default_rng(0).normal(size=len(data)) + (-1) ** (data.t + data.g)
    found = local_influence(dense.fitted("y ~ x", data, correlation="car1(t | g)"), "response")
    expected = local_influence(dense.fitted("y ~ x", data), "response")
    assert_allclose(found.table.curvature, expected.table.curvature, 1e-6)
    assert "holds it there" in found.notes[0]


def test_a_covariate_of_the_residuals_stays_and_a_note_says_so():
    assert "keeps the values in the data" in local_influence(fit("car1"), "covariate:t").notes[0]
    assert not local_influence(fit("car1"), "covariate:x").notes

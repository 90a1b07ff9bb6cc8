"""The inverted likelihood-ratio test, against brute force, other tests and its level."""

import numpy as np
import pytest
from scipy import optimize

import mcstudy as mc
from mcstudy.estimators import unit_root
from mcstudy.estimators.var import response_extremes as extremes
from mcstudy.methods.base import Sample
from mcstudy.methods.inversion import inverted_lr
from mcstudy.methods.models.spec import fitted

TARGETS = {"response": mc.IRF()}
KINDS = ["grid-bootstrap", "local-to-unity"]


def series(ar, periods=200, seed=0):
    return mc.AR(ar=ar, start="zero").simulate(periods, np.random.default_rng(seed)).reshape(-1, 1)


def limits(y, method, horizons, levels=(0.9,)):
    found = mc.infer(y, method, targets=TARGETS, horizons=horizons, levels=levels)
    return found["lower"].values.squeeze(), found["upper"].values.squeeze()


@pytest.mark.parametrize("ar", [[1.45, -0.475], [0.5, -0.3], [0.6, 0.2, 0.1]])
def test_restricted_estimates_are_those_of_a_general_optimiser(ar):
    y, lags = series(ar), len(ar)
    x = np.column_stack([np.ones(200 - lags), *(y[lags - j : -j] for j in range(1, lags + 1))])
    beta, (least,) = np.linalg.lstsq(x, y[lags:, 0])[:2]

    def lr(b):
        return len(x) * np.log(((y[lags:, 0] - x @ b) ** 2).sum() / least)

    def response(b):
        return np.linalg.matrix_power(np.vstack([b[1:], np.eye(lags)[:-1]]), 4)[0, 0]

    model = fitted(Sample(y), mc.PointEstimate(lags=lags).parts.spec)
    for value in inverted_lr._restricted(model, 4, np.full((2, 1), 2.0))[0].ravel():
        constraint = {"type": "eq", "fun": lambda b, value=value: response(b) - value}
        found = optimize.minimize(lr, beta, constraints=constraint, tol=1e-10)
        assert found.fun == pytest.approx(4, abs=1e-3)


@pytest.mark.parametrize("ar", [[1.45, -0.475], [0.5, -0.3], [0.5, 0.0]])
@pytest.mark.parametrize("horizon", [1, 5, 20])
def test_the_search_in_each_draw_agrees_with_brute_force(ar, horizon):
    shocks = np.random.default_rng(0).normal(size=(100, 1, 200))
    params, factor = np.split(inverted_lr._fits(shocks, np.array(ar), 1), [3])
    sets = extremes.within_lr(params, factor.reshape(2, 2, -1), 1, 100, np.array(2.0))
    null, angles = np.tile(np.array(ar)[:, None], 200), np.linspace(0, 2 * np.pi, 200)
    edge = np.hstack([sets.at(np.tile([[np.cos(a)], [np.sin(a)]], 200)) for a in angles])
    values = extremes.responses(edge, horizon)[-1].reshape(-1, 200)
    goal = extremes.responses(null, horizon)[-1]
    wanted = (values.min(axis=0) <= goal) & (goal <= values.max(axis=0))
    assert (extremes.reaches(sets, horizon, null) != wanted).mean() <= 0.01


@pytest.mark.parametrize("terms", [1, 2])
def test_the_limit_at_a_unit_root_is_the_square_of_dickey_and_fullers(terms):
    at_one = inverted_lr._limit_p_values(terms)[inverted_lr._TABLE_C.index(0)]
    wanted = -unit_root.adf_quantile(np.array(0.0), 0.05, terms)
    assert inverted_lr._last_kept(at_one, 0.95) == pytest.approx(wanted, abs=0.06)


@pytest.mark.parametrize("kind", KINDS)
def test_far_from_a_unit_root_it_is_the_usual_interval(kind):
    y = series([0.4, 0.1], periods=600)
    found = limits(y, mc.InvertedLR(lags=2, critical_values=kind), [0, 1, 2], (0.68, 0.9))
    wanted = limits(y, mc.Delta(lags=2), [0, 1, 2], (0.68, 0.9))
    np.testing.assert_allclose(found, wanted, atol=0.012)


def test_every_option_changes_the_interval():
    y, usual = series([1.45, -0.475]), {"lags": 2, "draws": 39}
    base = limits(y, mc.InvertedLR(**usual), [8])
    for change in ({"lags": 1}, {"trend": "n"}, {"trend": "ct"}, {"draws": 79}):
        assert not np.allclose(limits(y, mc.InvertedLR(**usual | change), [8]), base)


def test_an_even_power_stops_at_zero():
    lower, upper = limits(series([0.0]), mc.InvertedLR(lags=1), [1, 2], (0.95,))
    assert lower[0] < 0 < upper[0] and lower[1] == 0


def test_coverage_at_a_unit_root(tmp_path):
    design = mc.Design(
        name="lr",
        dgp=mc.AR(ar=[1.5, -0.5], start="zero"),
        grid={"T": [100]},
        methods={
            "grid": mc.InvertedLR(lags=2, draws=59),
            "limit": mc.InvertedLR(lags=2, critical_values="local-to-unity"),
        },
        horizons=[20],
        replications=150,
    )
    coverage = mc.run(design, tmp_path, workers=1).summary()["coverage"]
    assert (abs(coverage - 0.9) < 0.075).all()


def test_what_it_cannot_test_is_refused():
    y = series([0.5])
    with pytest.raises(mc.InputError, match="reduced-form"):
        mc.infer(y, mc.InvertedLR(lags=1))
    with pytest.raises(mc.InputError, match="one variable"):
        limits(np.hstack([y, y[::-1]]), mc.InvertedLR(lags=1), [1])
    with pytest.raises(mc.InputError, match="too few"):
        limits(y, mc.InvertedLR(lags=1, draws=50), [1], [0.99])
    with pytest.raises(mc.InputError, match="tabulated"):
        mc.InvertedLR(lags=1, critical_values="local-to-unity", draws=99)

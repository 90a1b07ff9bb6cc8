"""Known cointegrating vectors, their test, and the standard errors of estimated ones."""

import numpy as np
import pytest
from conftest import coverage_of, near_nominal
from numpy.testing import assert_allclose
from statsmodels.tsa.vector_ar.vecm import VECM

import mcstudy as mc

BETA = np.array([[1.0], [-1.0], [0.5]])
PROCESS = mc.VECM(alpha=[-0.4, 0.2, 0.0], beta=BETA, gamma=[0.2 * np.eye(3)])
Y = PROCESS.simulate(150, np.random.default_rng(0)) + np.array([30, 10, 20])


@pytest.mark.parametrize(
    ("case", "theirs"),
    [
        ("none", "n"),
        ("restricted-constant", "ci"),
        ("constant", "co"),
        ("restricted-trend", "coli"),
    ],
)
@pytest.mark.parametrize("rank", [1, 2])
def test_standard_errors_are_statsmodels(case, theirs, rank):
    fit = mc.fit_vecm(Y, lags=2, rank=rank, deterministic=case, cov_divisor="n", seasons=4)
    peer = VECM(Y, k_ar_diff=1, coint_rank=rank, deterministic=theirs, seasons=4).fit()
    assert_allclose(fit.beta, peer.beta, atol=1e-7)
    errors, known = fit.beta_se, peer.stderr_beta
    if "restricted" in case:
        errors = np.vstack([errors, fit.restricted_se])
        known = np.vstack([known, peer.stderr_det_coef_coint])
    # statsmodels 0.15 lays the free block out by rows, having computed it by columns.
    assert_allclose(errors[rank:].ravel("F"), known[rank:].ravel(), rtol=1e-6)
    assert not errors[:rank].any()


def test_observed_information_is_the_curvature_of_the_likelihood():
    model = {"lags": 2, "deterministic": "restricted-constant"}
    fit = mc.fit_vecm(Y, beta=BETA, information="observed", **model)
    step = 0.01 * fit.restricted_se
    moved = (np.vstack([BETA, fit.restricted + one]) for one in (step, -step))
    drop = sum(fit.log_likelihood - mc.fit_vecm(Y, beta=b, **model).log_likelihood for b in moved)
    assert drop == pytest.approx(0.01**2, rel=1e-3)


@pytest.mark.parametrize(
    ("case", "term", "df"),
    [
        ("constant", None, 2),
        ("restricted-constant", None, 2),
        ("restricted-constant", -30.0, 3),
        ("restricted-trend", None, 2),
        ("restricted-trend", 0.001, 3),
    ],
)
def test_known_vectors_leave_a_regression(case, term, df):
    beta = 2 * BETA if term is None else 2 * np.vstack([BETA, term])
    fit = mc.fit_vecm(Y, lags=2, beta=beta, deterministic=case)
    changes, ones = np.diff(Y, axis=0), np.ones((148, 1))
    restricted = ones if case == "restricted-constant" else np.arange(148)[:, None]
    x = [Y[1:-1] @ beta[:3] + restricted * fit.restricted, changes[:-1]]
    x = np.hstack(x if case == "restricted-constant" else [*x, ones])
    coefficients = np.linalg.lstsq(x, changes[1:])[0]
    assert_allclose(fit.beta, beta[:3])
    assert_allclose(fit.alpha[:, 0], coefficients[0], atol=1e-9)
    assert_allclose(fit.residuals, changes[1:] - x @ coefficients, atol=1e-8)
    free = mc.fit_vecm(Y, lags=2, rank=1, deterministic=case)
    assert fit.lr_test[:2] == (pytest.approx(2 * (free.log_likelihood - fit.log_likelihood)), df)
    assert not fit.beta_se.any()
    assert fit.restricted_se.any() == ("restricted" in case and term is None)


def test_size_of_the_test_and_coverage_of_the_vectors():
    rng, accepted, covered = np.random.default_rng(0), [], []
    for _ in range(300):
        y, model = PROCESS.simulate(500, rng), {"lags": 2, "deterministic": "restricted-constant"}
        accepted.append(mc.fit_vecm(y, beta=BETA, **model).lr_test.p_value > 0.1)
        fits = [
            mc.fit_vecm(y, rank=1, information=one, **model) for one in ("expected", "observed")
        ]
        covered.append([abs(fit.beta - BETA)[1:] <= 1.645 * fit.beta_se[1:] for fit in fits])
    assert near_nominal(np.mean(accepted), 300)
    assert near_nominal(np.mean(covered, axis=0), 300).all()


@pytest.mark.parametrize("case", ["constant", "restricted-trend"])
def test_coverage_of_responses(case):
    method = mc.Delta(lags=2, model=mc.Johansen(beta=BETA, deterministic=case))
    hits = coverage_of(PROCESS, method, 500, 200, mc.IRF("generalized"), (0, 2, 10))
    assert near_nominal(np.nanmean(hits), 200)


def test_draws_keep_the_vectors():
    """Then the relation's response dies out in every draw."""
    target = mc.IRF("cholesky", relations=BETA.T)
    known, free = (
        mc.distribution(
            Y, mc.Bootstrap(lags=2, draws=20, model=model), target=target, horizons=[99]
        )
        for model in (mc.Johansen(beta=BETA), mc.Johansen(rank=1))
    )
    assert np.nanmax(abs(known.draws)) < 1e-10 < 1e-3 < np.nanmax(abs(free.draws))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: mc.fit_vecm(Y, lags=2, rank=1, information="observe"), "mean 'observed'"),
        (lambda: mc.Johansen(), "needs `rank`"),
        (lambda: mc.Johansen(beta=BETA.T), "each column is a vector"),
        (lambda: mc.Johansen(beta=BETA, rank=2), "not the 1 of `beta`"),
        (lambda: mc.fit_vecm(Y, lags=2, beta=[1, -1, 0, 0]), "each of the 3 variables"),
        (lambda: mc.fit_vecm(Y, lags=2, beta=np.hstack([BETA, BETA])), "independent"),
        (lambda: mc.fit_vecm(Y, lags=2, rank=1).lr_test, "no known vectors"),
    ],
)
def test_refusals(make, words):
    with pytest.raises(mc.InputError, match=words):
        make()


def test_relations_that_cannot_be_normalised_are_refused():
    method = mc.Delta(lags=2, model=mc.Johansen(beta=[0, 1, -1]))
    with pytest.raises(mc.InputError, match="List its vectors"):
        mc.infer(Y, method, targets={"t": mc.IRF(relations=1)})

"""Zeros in the impact matrix: identification, GMM, the recentred bootstrap and the J test."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from conftest import DATA, revisions_of, sample, small_design
from hypothesis import given
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_allclose
from scipy import optimize, stats

import mcstudy as mc
from mcstudy.applied import spelling
from mcstudy.estimators.var import gmm
from mcstudy.targets.impact import vech, zeros_of
from mcstudy.targets.request import Request

OIL = [[nan, 0, 0], [0, nan, 0], [nan, nan, nan]]
LOWER = [[nan, 0, 0], [nan, nan, 0], [nan, nan, nan]]
TRUE = np.array([[1.0, 0, 0], [0, 2.0, 0], [0.5, -0.6, 0.8]])
PROCESS = mc.VAR(ar=[0.4 * np.eye(3) + 0.1], cov=TRUE @ TRUE.T)
TARGET = mc.IRF(impact=OIL)
BOOT = mc.Bootstrap(lags=1, draws=40)
Y = PROCESS.simulate(200, np.random.default_rng(0))


def identified_patterns(k):
    for marks in itertools.product([0, nan], repeat=k * (k - 1)):
        pattern = np.full((k, k), nan)
        pattern[~np.eye(k, dtype=bool)] = marks
        try:
            yield mc.IRF(impact=pattern)
        except mc.InputError as error:
            assert "not identified" in str(error)


IDENTIFIED = list(identified_patterns(3))


@pytest.mark.reference
def test_the_oil_market_as_printed():
    y = mc.read_data(DATA / "kilian2009_oil.csv")
    found = mc.infer(y, mc.PointEstimate(lags=24), targets={"t": TARGET}, horizons=[0])
    printed = [[1.5624, 0, 0], [0, 4.0604, 0], [-0.0044, 0.0047, 0.0594]]
    assert_allclose(found["estimate"].squeeze(), printed, rtol=0, atol=5e-5)
    with pytest.warns(UserWarning, match="rejects too often"):
        test = mc.infer(y, mc.JTest(lags=24, impact=OIL))
    fit = mc.fit_var(y, lags=24)
    weight = gmm.solution(
        zeros_of(TARGET.pattern), fit.cov[..., None], fit.residuals.T[..., None]
    ).weight[0]
    last_row = [-0.0003, 0.0001, -0.0002, 0.1078, -0.0291, 3.5177]  # in the order of our vech
    assert_allclose(weight[-1] / 1e4, last_row, rtol=0, atol=5e-5)
    # The printed J and p-value are those of the book's initial guess, just above the minimum.
    guess = np.linalg.cholesky(fit.cov) * np.isnan(OIL)
    gap = vech(fit.cov - guess @ guess.T)
    at_guess = fit.n * gap @ weight @ gap
    assert (at_guess, stats.chi2.sf(at_guess, 1)) == pytest.approx((0.1311, 0.7173), abs=5e-5)
    assert at_guess - 0.001 < test.attrs["j_statistic"] < at_guess
    assert_allclose(test["p_value"], stats.chi2.sf(test.attrs["j_statistic"], 1))


@given(st.integers(0, 10**6))
def test_an_accepted_pattern_recovers_its_matrix_in_any_units(seed):
    rng = np.random.default_rng(seed)
    target = IDENTIFIED[rng.integers(len(IDENTIFIED))]
    impact = rng.normal(size=(3, 3)) * np.isnan(target.impact)
    impact *= np.sign(impact.diagonal())
    units = 10.0 ** rng.integers(-4, 5, (3, 1))
    found = target(np.eye(3)[None], (units * impact) @ (units * impact).T)[0]
    assert_allclose(found / units, impact, rtol=0, atol=1e-6)


@pytest.mark.parametrize("y", [Y, sample(3)], ids=["true", "false"])
@pytest.mark.filterwarnings("ignore:the J test")
def test_gmm_agrees_with_a_general_minimiser(y):
    fit, free, lower = mc.fit_var(y, lags=2), np.isnan(OIL), np.tril_indices(3)
    products = np.array([np.outer(u, u)[lower] for u in fit.residuals])
    white = np.linalg.inv(np.linalg.cholesky(products.T @ products / fit.n))

    def moments(entries):
        impact = np.zeros((3, 3))
        impact[free] = entries
        return np.sqrt(fit.n) * white @ (fit.cov - impact @ impact.T)[lower]

    best = optimize.least_squares(moments, np.eye(3)[free], ftol=1e-14, xtol=1e-14)
    for method in (mc.PointEstimate(lags=2), mc.Delta(lags=2), mc.Bootstrap(lags=2, draws=20)):
        found = mc.infer(y, method, targets={"t": TARGET}, horizons=[0])
        assert_allclose(found["estimate"].values[0, 0][free], best.x, atol=1e-6)
        assert found.attrs["j_statistic"] == pytest.approx(2 * best.cost)


@pytest.mark.parametrize(
    "method",
    [
        mc.Delta(lags=1),
        mc.Bootstrap(lags=1, draws=40, interval="percentile-t"),
        mc.LocalProjection(lags=2),
        mc.Posterior(lags=1, draws=40),
    ],
    ids=repr,
)
def test_a_triangular_pattern_is_cholesky(method):
    targets = {"a": mc.IRF("cholesky", unit=True), "b": mc.IRF(impact=LOWER, unit=True)}
    found = mc.infer(Y, method, targets=targets, horizons=range(3))
    for limit in ("lower", "upper"):
        assert_allclose(*found[limit].values, atol=1e-6)


@pytest.mark.parametrize(
    "method",
    [
        replace(BOOT, interval="percentile-t"),
        replace(BOOT, interval="bca", bias="pope"),
        replace(BOOT, resample="pairs"),
        replace(BOOT, regressors="fixed"),
        replace(BOOT, model=mc.Differences()),
        mc.Delta(lags=1, variance="robust"),
        mc.Delta(lags=1, variance="sieve"),
    ],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore:resample=")
def test_each_target_is_answered_as_if_alone(method):
    targets = {"gmm": TARGET, "cholesky": mc.IRF("cholesky")}
    both = mc.infer(Y, method, targets=targets, horizons=range(3))
    for name, target in targets.items():
        alone = mc.infer(Y, method, targets={name: target}, horizons=range(3))
        assert_allclose(both["upper"].sel(target=name), alone["upper"][0])
    assert ((both["upper"] > both["lower"]).values[0, 0, 0] == np.isnan(OIL)).all()


@pytest.mark.filterwarnings("ignore:the J test")
def test_draws_are_recentred_and_as_spread_as_the_delta_method_says():
    y = PROCESS.simulate(2000, np.random.default_rng(1))
    drawn = mc.distribution(y, mc.Bootstrap(lags=1, draws=600), target=TARGET, horizons=[0, 1])
    delta = mc.distribution(y, mc.Delta(lags=1), target=TARGET, horizons=[0, 1])
    assert_allclose(drawn.se, delta.se, rtol=0.15)
    # Without recentring, the draws' J would be as large as the sample's, and p near a half.
    false = mc.infer(sample(3, 400), mc.JTest(lags=2, impact=OIL, draws=99))
    assert_allclose(false["p_value"], 0.01)


def test_coverage_and_size_in_a_study(tmp_path):
    design = small_design(
        dgp=PROCESS, grid={"T": [300]}, horizons=[0, 1], levels=[0.9], replications=100,
        methods={"delta": mc.Delta(lags=1), "j": mc.JTest(lags=1, impact=OIL)}, targets={"t": TARGET},
    )  # fmt: skip
    summary = mc.run(design, tmp_path, workers=1, progress=False).summary()
    allowed = 3 * np.sqrt(0.09 / 100)
    assert abs(summary["coverage"].sel(method_name="delta").mean() - 0.9) < allowed
    assert abs(summary["rejection_rate"].sel(method_name="j").mean() - 0.1) < allowed


def test_a_rejected_pattern_is_pointed_out():
    with pytest.warns(UserWarning, match="the J test rejects"):
        mc.infer(sample(3, 400), mc.Delta(lags=2), targets={"t": TARGET})


def test_the_target_can_be_spelt_and_copied():
    assert spelling.parse(spelling.source(TARGET)) == TARGET == replace(TARGET)
    assert spelling.parse("IRF(impact=[[nan, 0, 0], [0, np.nan, 0], [nan, nan, nan]])") == TARGET


def served_by(method):
    return lambda: mc.infer(Y, method, targets={"t": TARGET})


def studied(cov, pattern):
    process, targets = mc.VAR(ar=[0.5 * np.eye(3)], cov=cov), {"t": mc.IRF(impact=pattern)}
    design = small_design(dgp=process, grid={"T": [60]}, targets=targets)
    return lambda: mc.run(design, workers=1, progress=False)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: mc.IRF(impact=[[nan, nan], [nan, nan]]), "at least 1 zeros"),
        (lambda: mc.IRF(impact=[[nan, 0, 0], [0, nan, nan], [0, nan, nan]]), r"shocks \[1, 2\]"),
        (lambda: mc.IRF(impact=[[nan, nan, 0], [0, nan, nan], [nan, 0, nan]]), "not identified"),
        (lambda: mc.IRF(impact=[[0, nan], [nan, nan]]), "diagonal"),
        (lambda: mc.IRF(impact=[[1, 0], [1, 1]]), "np.nan, for a free entry"),
        (lambda: mc.IRF("cholesky", impact=OIL), "Drop one"),
        (lambda: mc.JTest(lags=1, impact=LOWER), "exactly identified"),
        (lambda: mc.infer(sample(2), mc.Delta(lags=1), targets={"t": TARGET}), "3 rows"),
        (lambda: mc.infer(sample(2), mc.JTest(lags=1, impact=OIL)), "3 rows"),
        (served_by(mc.Posterior(lags=1)), "needs GMM"),
        (served_by(mc.LocalProjection(lags=1)), "needs GMM"),
        (served_by(mc.Delta(lags=1, model=mc.Johansen(rank=1))), "needs GMM"),
        (served_by(mc.Bootstrap(lags=1, band="wald-parameters")), "needs GMM"),
        (studied(0.7 * np.eye(3) + 0.3, OIL), "does not satisfy"),
        (studied(np.eye(3), [[nan, nan, 0], [nan, nan, 0], [0, nan, nan]]), "zero here"),
    ],
)
def test_refusals(call, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(mc.InputError, match=words):
        call()


@pytest.mark.parametrize("options", [{"bias": "pope"}, {"resample": "pairs"}])
def test_draws_are_corrected_and_rescaled_whether_or_not_they_are_studentized(options):
    y = mc.VAR(ar=[0.85 * np.eye(2)]).simulate(80, np.random.default_rng(0))
    target = mc.IRF(impact=[[np.nan, 0], [0, np.nan]])
    methods = [
        mc.Bootstrap(lags=2, draws=40, interval=x, **options) for x in ("hall", "percentile-t")
    ]
    plain, studentized = (
        mc.distribution(y, one, target=target, horizons=[0, 6]) for one in methods
    )
    np.testing.assert_allclose(plain.draws, studentized.draws, atol=1e-10)
    request = Request((target,), (0, 6), (0.9,)).for_variables(2)
    assert [revisions_of(one, 80, 2, request) for one in methods] == [
        ("gmm-draws-are-corrected",),
        (),
    ]
    assert revisions_of(mc.Bootstrap(lags=2), 80, 2, request) == ()

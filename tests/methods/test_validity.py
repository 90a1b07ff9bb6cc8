"""Intervals at the edges of their assumptions: the right number, or a warning."""

import numpy as np
import pytest
from conftest import coverage_of, near_nominal, revisions_of, sample
from numpy.testing import assert_allclose
from scipy import optimize, signal, special
from statsmodels.tsa.vector_ar import vecm

import mcstudy as mc
from mcstudy.methods.base import Sample
from mcstudy.methods.models.spec import Spec, fitted
from mcstudy.targets.request import Request

REQUEST = Request((mc.IRF(),), (0, 1, 2), (0.9,))
PAIR = mc.VECM(alpha=[-0.3, 0.2], beta=[1, -1])
PERSISTENT = mc.ARFIMA(ar=[0.95], d=0.4)


def draw(process, periods, seed=0):
    return process.simulate(periods, np.random.default_rng(seed))


def wide(periods, k, seed=0):
    return draw(mc.VAR(ar=[0.5 * np.eye(k)]), periods, seed)


def cautions(y, method):
    diagnostics = mc.infer(y, method, horizons=range(3)).attrs
    return " ".join(method.cautions(diagnostics, *y.shape))


def test_a_cumulative_test_compares_the_sum_with_a_single_number():
    found = mc.distribution(sample(), mc.Delta(lags=2), horizons=range(5))
    total, variance = found.estimate[:, 1, 0].sum(), found.cov((1, 0)).sum()
    for equals in (total - 0.3, [total - 0.3, 0, 0, 0, 0]):
        test = found.test((1, 0), equals=equals, cumulative=True)
        assert test.statistic == pytest.approx(0.3**2 / variance)
    with pytest.raises(mc.InputError, match="finite"):
        found.test((1, 0), equals=np.nan, cumulative=True)


@pytest.mark.parametrize(
    ("method", "replications"),
    [
        (mc.Delta(lags=1, model=mc.Johansen(rank=1)), 400),
        (mc.Delta(lags=2, model=mc.Johansen(rank=1), variance="robust"), 200),
        (mc.Bootstrap(lags=1, model=mc.Johansen(rank=1), interval="percentile-t", draws=99), 100),
    ],
    ids=repr,
)
def test_a_known_relation_is_covered_at_long_horizons(method, replications):
    hits = coverage_of(PAIR, method, 400, replications, mc.IRF(relations=[[1, -1]]), (1, 8, 20))
    assert near_nominal(hits[:, :, 0].mean(axis=0), replications).all()


@pytest.mark.parametrize("rank", [1, 2])
@pytest.mark.parametrize(("case", "code"), [("none", "n"), ("constant", "co")])
def test_the_errors_of_cointegrating_vectors_match_statsmodels(case, code, rank):
    # Their formula takes alpha as known, which matters by O(1 / T): hence the long sample.
    alpha, beta = (
        np.array([[-0.3, 0], [0.1, -0.3], [0.2, 0.1]]),
        np.array([[1, 0], [-1, 1], [-0.5, -1]]),
    )
    y = draw(mc.VECM(alpha=alpha[:, :rank], beta=beta[:, :rank], gamma=[0.2 * np.eye(3)]), 3000)
    theirs = vecm.VECM(y, k_ar_diff=1, coint_rank=rank, deterministic=code).fit()
    method = mc.Delta(lags=2, model=mc.Johansen(rank=rank, deterministic=case), cov_divisor="n")
    found = mc.distribution(y, method, target=mc.IRF(relations=rank), horizons=[0])
    assert_allclose(found.se[0, :rank, rank:].T, theirs.stderr_beta[rank:], rtol=20 / len(y))


@pytest.mark.parametrize(
    ("case", "trend"), [("restricted-constant", "c"), ("restricted-trend", "ct")]
)
def test_a_restricted_term_at_full_rank_has_the_errors_of_the_var(case, trend):
    model = mc.Johansen(rank=2, deterministic=case)
    ours, plain = (
        mc.distribution(sample(), method, horizons=range(6)).se
        for method in (
            mc.Delta(lags=3, model=model, cov_divisor="n"),
            mc.Delta(lags=3, trend=trend, cov_divisor="n"),
        )
    )
    assert_allclose(ours, plain, atol=1e-8)


def test_a_vecms_errors_are_the_inverse_of_its_information():
    process = mc.VECM(alpha=[-0.3, 0.2], beta=[1, -1], gamma=[0.3 * np.eye(2)])
    y, model = draw(process, 150), mc.Johansen(rank=1, deterministic="restricted-constant")
    fit = vecm.VECM(y, k_ar_diff=1, coint_rank=1, deterministic="ci").fit()
    changes, white = np.diff(y, axis=0), np.linalg.inv(np.linalg.cholesky(fit.sigma_u))

    def residuals(x):
        relation = y[1:-1] @ [1, x[2]] + x[3]
        rest = changes[1:] - np.outer(relation, x[:2]) - changes[:-1] @ x[4:].reshape(2, 2).T
        return (rest @ white.T).ravel()

    def second_response(x):
        gamma = x[4:].reshape(2, 2)
        first = np.eye(2) + np.outer(x[:2], [1, x[2]]) + gamma
        return (first @ first - gamma).ravel()

    x = np.r_[fit.alpha[:, 0], fit.beta[1], fit.det_coef_coint[0], fit.gamma.ravel()]
    jacobian, slope = (optimize.approx_fprime(x, f) for f in (residuals, second_response))
    expected = np.sqrt(np.diag(slope @ np.linalg.solve(jacobian.T @ jacobian, slope.T)))
    method = mc.Delta(lags=2, model=model, cov_divisor="n")
    found = mc.distribution(y, method, target=mc.IRF(), horizons=[2])
    assert_allclose(found.se.ravel(), expected, rtol=1e-5)


@pytest.mark.parametrize(("periods", "k"), [(50, 4), (100, 7), (80, 8), (60, 10)])
def test_the_default_largest_order_leaves_aic_its_degrees_of_freedom(periods, k):
    orders = [len(mc.fit_var(wide(periods, k, seed), lags=mc.AIC()).ar) for seed in range(60)]
    assert np.mean(np.array(orders) == 1) > 0.7


@pytest.mark.parametrize(
    "make",
    [
        lambda rule: mc.Bootstrap(lags=rule(each_draw=True), draws=40),
        lambda rule: mc.Delta(lags=rule(), model=mc.Johansen(rank=2)),
        lambda rule: mc.Delta(lags=rule(), model=mc.Differences()),
        lambda rule: mc.Delta(lags=rule(), model=mc.Pretest()),
        lambda rule: mc.Delta(lags=mc.Hybrid(short=2, long=rule(), cutoff=1)),
        lambda rule: mc.Posterior(lags=rule(), draws=40),
        lambda rule: mc.PathTest(mc.Delta(lags=rule()), cumulative=True),
    ],
)
def test_every_method_uses_the_bounded_default(make):
    y, method = wide(80, 8), make(mc.AIC)
    explicit = make(lambda **options: mc.AIC(max_lags=4, **options))
    assert mc.infer(y, method, horizons=range(3)).identical(
        mc.infer(y, explicit, horizons=range(3))
    )
    assert "bounded-default-max-lags" in revisions_of(method, 80, 8, REQUEST)
    assert "bounded-default-max-lags" not in revisions_of(explicit, 80, 8, REQUEST)


def test_robust_delta_errors_name_a_correction_for_structural_targets_alone():
    method, structural = mc.Delta(lags=1, variance="robust"), Request((mc.FEVD(),), (0,), (0.9,))
    assert revisions_of(method, 100, 2, structural) == ("long-run-covariance-error",)
    assert revisions_of(method, 100, 2, REQUEST) == ()
    assert revisions_of(mc.Delta(lags=1), 100, 2, structural) == ()


def test_only_changed_results_name_a_correction():
    for shape in ((50, 1), (40, 2), (100, 4), (160, 6), (500, 12)):
        assert revisions_of(mc.Bootstrap(lags=mc.AIC()), *shape, REQUEST) == ()
    assert revisions_of(mc.Delta(lags=mc.LogSquared(0.5)), 50, 4, REQUEST) == ()
    assert revisions_of(mc.Delta(model=mc.CSS()), 100, 1, REQUEST) == ()
    for rank, case, changed in ((0, "constant", 0), (2, "constant", 0), (1, "none", 1)):
        model = mc.Johansen(rank=rank, deterministic=case)
        delta = mc.Delta(lags=2, model=model)
        studentized = mc.Bootstrap(lags=2, model=model, interval="symmetric-t")
        for method in (delta, mc.PathTest(delta), studentized):
            assert len(revisions_of(method, 100, 2, REQUEST)) == changed
        assert revisions_of(mc.Bootstrap(lags=2, model=model), 100, 2, REQUEST) == ()


@pytest.mark.filterwarnings("ignore:.*lag criterion")
def test_a_criterion_says_when_it_ends_at_its_maximum():
    y = draw(mc.AR(ar=[0.3, 0.0, 0.5]), 400)
    for make in (mc.Delta, mc.Posterior, mc.LocalProjection):
        assert "largest order" in cautions(y, make(lags=mc.BIC(max_lags=3)))
        assert not cautions(y, make(lags=mc.BIC()))
    assert "largest order" in cautions(y, mc.PathTest(mc.Delta(lags=mc.BIC(max_lags=3))))
    hybrid = mc.Hybrid(short=mc.BIC(max_lags=3), long=mc.BIC(), cutoff=1)
    assert "largest order" in cautions(y, mc.Delta(lags=hybrid))
    assert not cautions(y, mc.Delta(lags=3))


@pytest.mark.parametrize(
    ("process", "q"), [(PERSISTENT, 0), (mc.ARFIMA(ar=[0.5], d=0.2, theta=[0.4]), 1)]
)
def test_css_with_an_initial_level_matches_a_general_optimiser(process, q):
    y = draw(process, 300) + 50
    lags = np.arange(len(y))

    def residuals(x):
        level, d, ar, *theta = x
        filtered = signal.lfilter(special.binom(d, lags) * (-1) ** lags, 1, y[:, 0] - level)
        return signal.lfilter([1, -ar], [1, *theta], filtered)

    starts = [[y[0, 0], d, ar, *[0.1] * q] for d, ar in ((0.3, 0.8), (1.2, 0.1), (-0.3, 0.9))]
    limits = [-np.inf, -0.5, -2, *[-0.99] * q], [np.inf, 1.5, 2, *[0.99] * q]
    fits = [optimize.least_squares(residuals, x, bounds=limits, ftol=1e-13) for x in starts]
    best = min(fits, key=lambda fit: fit.cost)
    model = fitted(Sample(y), Spec(mc.CSS(q=q, initial_level=True), None, "c", "T"))
    assert_allclose(model.fits.params[:, 0], [*best.x[1:], 2 * best.cost / len(y)], atol=1e-3)
    assert_allclose(model.residuals[:, 0], best.fun, atol=5e-3)


def test_an_initial_level_restores_coverage_from_a_stationary_start():
    plain, free = (
        coverage_of(PERSISTENT, mc.Delta(model=model), 1000, 150, mc.IRF(), (1, 5)).mean(axis=0)
        for model in (mc.CSS(), mc.CSS(initial_level=True))
    )
    assert (plain < 0.7).all()
    assert near_nominal(free, 150).all()


@pytest.mark.filterwarnings("ignore:.*ARFIMA estimator")
@pytest.mark.parametrize("model", [mc.CSS(), mc.Whittle(), mc.LocalWhittle()], ids=repr)
def test_a_jump_at_the_edge_of_an_arfima_sample_is_reported(model):
    def share(process, method):
        return np.mean([bool(cautions(draw(process, 1000, s), method)) for s in range(30)])

    assert share(PERSISTENT, mc.PointEstimate(model=model)) > 0.5
    assert share(mc.ARFIMA(ar=[0.3], d=0.2), mc.PointEstimate(model=model)) == 0
    assert share(PERSISTENT, mc.PointEstimate(model=mc.CSS(initial_level=True))) == 0


@pytest.mark.parametrize("hybrid", [False, True])
@pytest.mark.parametrize("lags", [1, 2])
def test_pesavento_rossi_allows_roots_beyond_its_table(lags, hybrid):
    method = mc.PesaventoRossi(lags=lags, hybrid=hybrid)
    hits = coverage_of(mc.AR(ar=[0.5]), method, 500, 40, mc.IRF(), (1, 4, 12))
    assert (hits.mean(axis=0) >= 0.9).all()


@pytest.mark.filterwarnings("ignore:.*(PesaventoRossi needs|Wright's c_range)")
def test_local_to_unity_methods_report_a_root_far_from_one():
    near = draw(mc.AR(ar=[0.98], start="zero"), 400)
    far, method = draw(mc.AR(ar=[0.5]), 400, 1), mc.PesaventoRossi(lags=2, hybrid=True)
    assert "far from it" in cautions(np.hstack([near, far]), method)
    assert "c_range" in cautions(far, mc.Wright(lags=1))
    assert not cautions(near, method) + cautions(near, mc.Wright(lags=1))

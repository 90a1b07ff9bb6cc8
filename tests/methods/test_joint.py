"""Joint bands, Jorda's tools, the posterior and the intervals for roots near one."""

import numpy as np
import pandas as pd
import pytest
import tsecon
import twins
from conftest import COV, KILIAN, coverage_of, near_nominal, run, sample
from numpy.testing import assert_allclose
from scipy import stats

import mcstudy as mc
from mcstudy.estimators import unit_root
from mcstudy.methods.priors.conjugate import Diffuse

EASY = mc.VAR(ar=KILIAN, cov=COV)


def study_of(
    methods, folder, process=EASY, periods=1000, replications=400, horizons=range(4), **more
):
    settings = {
        "targets": {"t": mc.IRF("cholesky")},
        "horizons": horizons,
        "replications": replications,
    } | more
    design = mc.Design(
        name="joint", dgp=process, grid={"T": [periods]}, methods=methods, **settings
    )
    summary = run(design, folder).summary().squeeze(["T", "target", "level"])
    assert (summary["n_failed"] == 0).all()
    return summary


def test_joint_coverage_on_an_easy_process(tmp_path):
    methods = {
        band: mc.Bootstrap(lags=3, band=band)
        for band in ("pointwise", "sup-t", "bonferroni", "sidak")
    }
    methods |= {
        "delta": mc.Delta(lags=3, band="sup-t"),
        "posterior": mc.Posterior(lags=3, draws=1000, band="sup-t"),
        "all": mc.Delta(lags=3, band="sup-t", joint_over="all"),
        "ellipsoid": mc.Delta(lags=3, band="wald"),
        "scheffe": mc.LocalProjection(lags=3, variance="system", band="scheffe"),
        "credible": mc.Posterior(lags=3, draws=500, band="credible-set"),
    }
    summary = study_of(methods, tmp_path)
    joint, sets = summary["joint_coverage"], summary["set_coverage"]
    assert near_nominal(joint.sel(method_name=["sup-t", "delta", "posterior"]), 400).all()
    assert near_nominal(summary["overall_coverage"].sel(method_name="all"), 400)
    assert near_nominal(sets.sel(method_name=["ellipsoid", "scheffe", "credible"]), 400).all()
    assert (joint.sel(method_name="ellipsoid") >= sets.sel(method_name="ellipsoid")).all()
    assert (joint.sel(method_name=["bonferroni", "sidak"]).mean(["response", "shock"]) >= 0.9).all()
    assert (joint.sel(method_name="pointwise") < 0.82).all()


def test_bootstrap_wald_sets_cover(tmp_path):
    methods = {
        "parameters": mc.Bootstrap(lags=2, draws=199, band="wald-parameters"),
        "responses": mc.Bootstrap(lags=2, draws=39, band="wald", inner_draws=32),
    }
    summary = study_of(methods, tmp_path, mc.AR(ar=[0.5]), 400, 250, range(3))
    assert near_nominal(summary["set_coverage"], 250).all()


def test_wald_tests_have_their_size_and_power(tmp_path):
    source = mc.LocalProjection(lags=2, variance="system")
    methods = {
        "zero": mc.PathTest(source),
        "sum": mc.PathTest(source, cumulative=True),
        "equal": mc.PathTest(source, equal_to=(0, 0)),
        "draws": mc.PathTest(mc.Bootstrap(lags=4, draws=300)),
    }
    summary = study_of(methods, tmp_path, mc.VAR(ar=[0.5 * np.eye(2)]))
    rate = summary["rejection_rate"]
    assert near_nominal(
        1 - rate.sel(method_name=["zero", "sum", "draws"]).values[:, [0, 1], [1, 0]], 400
    ).all()
    assert near_nominal(1 - rate.sel(method_name="equal", response="y2", shock="y2"), 400)
    assert rate.sel(method_name="zero", response="y1", shock="y1") == 1
    assert summary["coverage"].isnull().all()


@pytest.mark.parametrize("source", [mc.Posterior, mc.Bootstrap])
def test_draws_do_not_hide_that_a_path_is_singular(source):
    y, method = sample(), source(lags=1, draws=500)
    found = mc.distribution(y, method, horizons=range(9))
    for use in (
        lambda: found.test((0, 1)),
        lambda: found.test_equal((0, 1), (1, 0)),
        lambda: found.anchor((1, 0), 0.1),
        found.conditional_band,
        found.fan,
    ):
        with pytest.raises(mc.InputError, match="singular"):
            use()
    assert found.test((0, 1), cumulative=True).df == 1
    assert mc.distribution(y, method, horizons=range(3)).test((0, 1)).df == 2


def test_a_posterior_test_of_a_curved_path_does_not_over_reject(tmp_path):
    methods = {"test": mc.PathTest(mc.Posterior(lags=2, draws=400))}
    process = mc.VAR(ar=[[[0.5, 0.0], [0.3, 0.5]]])
    summary = study_of(methods, tmp_path, process, 200, 300, range(7))
    assert summary["n"] == 300
    assert summary["rejection_rate"].sel(response="y1", shock="y2") < 0.1 + 3 * 0.0173


def test_a_hypothesis_cannot_move_a_fixed_response():
    found = mc.distribution(sample(), mc.Delta(lags=2), target=mc.IRF(), horizons=range(3))
    assert found.test((0, 0), equals=[1, 0, 0]) == found.test((0, 0))
    with pytest.raises(mc.InputError, match="fixed by construction"):
        found.test((0, 0), equals=[99, 0, 0])


@pytest.mark.parametrize("lags", [1, mc.BIC()])
def test_the_system_variance_asks_for_a_spare_lag(lags):
    with pytest.warns(UserWarning, match="augment=1"):
        mc.infer(sample(), mc.LocalProjection(lags=lags, variance="system"), horizons=[1, 2])


def test_delta_sup_t_critical_values_match_tsecon():
    y = sample()
    ours = mc.infer(y, mc.Delta(lags=2, band="sup-t"), horizons=range(11)).squeeze()
    theirs = tsecon.var_irf_bands(y, lags=2, horizon=10, band="sup-t")
    critical = (ours["upper"] - ours["estimate"]).values[3] / np.array(theirs["se"])[3]
    assert_allclose(critical, theirs["critical_value"], atol=0.03)


def test_bands_on_draws_follow_their_definitions():
    y, asked = sample(), {"horizons": range(6)}
    draws = mc.distribution(y, mc.Bootstrap(lags=2), **asked).draws
    band = mc.infer(y, mc.Bootstrap(lags=2, band="sup-t"), **asked).squeeze()
    slack = 1e-12
    inside = (
        (band["lower"].values - slack <= draws) & (draws <= band["upper"].values + slack)
    ).all(axis=1)
    assert ((inside.mean(axis=0) >= 0.9) & (inside.mean(axis=0) < 0.906)).all()
    band = mc.infer(y, mc.Bootstrap(lags=2, band="bonferroni"), **asked).squeeze()
    for (i, j), count in {(0, 0): 6, (0, 1): 5}.items():  # a restricted impact is not counted
        assert_allclose(
            band["lower"][:, i, j], np.quantile(draws[:, :, i, j], 0.05 / count, axis=0)
        )
    with pytest.warns(UserWarning, match="at least 840 draws"):
        mc.infer(y, mc.Bootstrap(lags=2, draws=200, band="bonferroni"))


def test_jordas_tools_against_the_papers_formulas():
    found = mc.distribution(
        sample(), mc.LocalProjection(lags=2, variance="system"), horizons=range(5)
    )
    path, cov = found.estimate[:, 1, 0], found.cov((1, 0))
    test = found.test((1, 0))
    assert (test.statistic, test.df) == (pytest.approx(path @ np.linalg.solve(cov, path)), 5)
    assert found.test((0, 1)).df == 4
    assert found.test((1, 0), cumulative=True).statistic == pytest.approx(
        path.sum() ** 2 / cov.sum()
    )
    last = cov[4, 4] - cov[4, :4] @ np.linalg.solve(cov[:4, :4], cov[4, :4])
    assert found.conditional_band(0.95)[1][4, 1, 0] == pytest.approx(
        path[4] + 1.959964 * np.sqrt(last)
    )
    bound = np.linalg.cholesky(cov).sum(axis=1) * np.sqrt(stats.chi2.ppf(0.95, 5) / 5)
    assert_allclose(found.fan([0.5, 0.95])[1][1, :, 1, 0], path + abs(bound))
    anchored, own = found.anchor((1, 0), path - 0.1), found.cov((0, 0))
    cross = found._root((0, 0)) @ found._root((1, 0)).T
    assert_allclose(
        anchored.estimate[:, 0, 0],
        found.estimate[:, 0, 0] + cross @ np.linalg.solve(cov, [-0.1] * 5),
    )
    assert_allclose(anchored.anchor((1, 0), path - 0.1).estimate, anchored.estimate)
    assert_allclose(anchored.cov((0, 0)), own - cross @ np.linalg.solve(cov, cross.T), atol=1e-12)
    with pytest.raises(mc.InputError, match="fixed by construction"):
        found.anchor((0, 1), 0.5)


def moments_match(draws, expected):
    return (np.abs(draws.mean(axis=-1) - expected) < 4 * stats.sem(draws, axis=-1)).all()


PRIOR = mc.NormalInverseWishart(
    mean=np.c_[[0, 0], 0.3 * np.eye(2)],
    spread=np.diag([1, 0.03, 0.03]),
    scale=5 * np.array(COV),
    df=8,
)


@pytest.mark.parametrize("prior", [None, PRIOR])
def test_posterior_moments_match_their_closed_forms(prior):
    y = sample(periods=40)
    z, left = np.c_[np.ones(39), y[:-1]].T, y[1:].T
    precision = np.linalg.inv(prior.spread) if prior else np.zeros((3, 3))
    mean, scale, df = (prior.mean, prior.scale, prior.df) if prior else (np.zeros((2, 3)), 0, 0)
    total = precision + z @ z.T
    centre = np.linalg.solve(total, precision @ mean.T + z @ left.T).T
    cov = (scale + left @ left.T + mean @ precision @ mean.T - centre @ total @ centre.T) / (
        39 + df - 3
    )
    params = (prior or Diffuse()).posterior(y, 1, 1).draw(100_000, 1)
    errors = params[:4] - centre[:, 1:].reshape(4, 1)
    assert moments_match(params, np.append(centre[:, 1:], cov))
    assert moments_match(errors[:, None] * errors, np.kron(cov, np.linalg.inv(total)[1:, 1:]))


def test_minnesota_prior_runs_from_least_squares_to_random_walks():
    y = sample()
    assert_allclose(
        mc.Minnesota(tightness=1e5).posterior(y, 2, 1).mean,
        twins.fit(y, 2, 1)[0],
        atol=1e-8,
    )
    assert_allclose(mc.Minnesota(tightness=1e-6).posterior(y, 2, 1).mean, np.eye(2, 4), atol=1e-7)


def test_response_density_matches_a_numerical_change_of_variables():
    law = Diffuse().posterior(sample(periods=40), 2, 1)

    def responses(x):
        impact = np.linalg.cholesky([[x[8], x[9]], [x[9], x[10]]])
        return np.append(impact[np.tril_indices(2)], twins.ma(x[:8].reshape(2, 4), 2)[1:] @ impact)

    params, expected = law.draw(4, 0), []
    for x in params.T:
        free, cov = x[[*range(9), 10, 11]], x[8:].reshape(2, 2)
        jacobian = [
            (responses(free + 1e-6 * e) - responses(free - 1e-6 * e)) / 2e-6 for e in np.eye(11)
        ]
        normal = stats.multivariate_normal(
            law.mean.ravel(), np.kron(cov, np.linalg.inv(law.lower @ law.lower.T))
        )
        expected.append(
            normal.logpdf(x[:8])
            + stats.invwishart(law.df, law.scale).logpdf(cov)
            - np.linalg.slogdet(jacobian)[1]
        )
    assert_allclose(np.diff(law.log_response_density(params)), np.diff(expected), atol=1e-6)


@pytest.mark.parametrize("interval", ["equal-tailed", "hpd"])
def test_credible_intervals_cover_when_the_prior_is_true(interval):
    rng, hits = np.random.default_rng(0), []
    method = mc.Posterior(lags=1, prior=PRIOR, draws=1000, interval=interval)
    query = mc.Query(target=mc.IRF("cholesky"), horizons=np.array([1, 2]), level=0.9)
    for _ in range(800):
        cov = stats.invwishart(PRIOR.df, PRIOR.scale).rvs(random_state=rng)
        impact = np.linalg.cholesky(cov)
        a = PRIOR.mean + impact @ rng.normal(size=(2, 3)) @ np.sqrt(PRIOR.spread)
        y = twins.recurse(np.zeros((1, 2)), a[:, 0] + rng.normal(size=(20, 2)) @ impact.T, a[:, 1:])
        (lower, upper, _), truth = method(y, query, rng), twins.ma(a[:, 1:], 2)[1:] @ impact
        hits.append((lower <= truth) & (truth <= upper))
    assert near_nominal(np.mean(hits, axis=0), 800).all()


def test_sims_zha_band_and_shotgun_members():
    y = pd.DataFrame(sample(), columns=["gdp", "prices"])
    found = mc.distribution(y, mc.Posterior(lags=2, band="credible-set"), horizons=range(6))
    assert found.members(0.68).mean() == pytest.approx(0.68, abs=0.001)
    titles = [ax.get_title() for ax in mc.plot_shotgun(found).axes]
    assert (len(titles), titles[1]) == (4, "gdp to shock prices")
    paths = found.draws[:, :, 1, 0]
    u, s, v = np.linalg.svd(paths - paths.mean(axis=0), full_matrices=False)
    ends = paths.mean(axis=0) + np.outer(np.quantile(u[:, 0] * s[0], [0.05, 0.95]), v[0])
    band = mc.infer(y, mc.Posterior(lags=2, band="sims-zha"), horizons=range(6)).squeeze()
    assert_allclose(band["upper"][:, 1, 0], ends.max(axis=0))


@pytest.mark.parametrize("rho", [0.9, 0.99, 1.0])
def test_grid_bootstrap_covers_where_efron_does_not(rho):
    process = mc.AR(ar=[rho], start="zero")
    grid, efron = (
        coverage_of(process, method, 100, 400, mc.IRF(), (1, 12)).mean(axis=0)
        for method in (
            mc.GridBootstrap(lags=1, draws=199, points=9),
            mc.Bootstrap(lags=1, draws=199),
        )
    )
    assert near_nominal(grid, 400).all()
    assert not near_nominal(efron, 400).any()


def test_local_to_unity_intervals_cover_at_long_horizons():
    process = mc.AR(ar=[1 - 8 / 400], start="zero")
    assert near_nominal(
        coverage_of(process, mc.PesaventoRossi(lags=1), 400, 500, mc.IRF(), (80,)).mean(), 500
    )
    for method in (
        mc.PesaventoRossi(lags=2, hybrid=True),
        mc.Wright(lags=2),
        mc.GridBootstrap(lags=2, draws=99, points=6),
    ):
        assert (
            coverage_of(process, method, 400, 200, horizons=(0, 1, 80)).mean(axis=0) >= 0.9
        ).all(), method


@pytest.mark.parametrize(("bonferroni", "tail"), [(True, 0.025), (False, 0.05)])
def test_wright_against_a_slow_version(bonferroni, tail):
    y = mc.AR(ar=[1.2, -0.25]).simulate(200, np.random.default_rng(0))
    t, ends = unit_root.adf_statistics(y, 2, 1)[0], []
    for c in range(1, 51):
        if unit_root.adf_quantile(c, tail, 1) <= t <= unit_root.adf_quantile(c, 1 - tail, 1):
            rho, j = 1 - c / 200, np.arange(7)
            z = y[1:, 0] - rho * y[:-1, 0]
            line = stats.linregress(z[:-1], z[1:])
            value, slope = (
                rho ** (6 - j) @ line.slope**j,
                rho ** (6 - j) @ (j * line.slope ** (j - 1.0)),
            )
            half = stats.norm.isf(tail) * abs(slope) * line.stderr
            ends += [value - half, value + half]
    method = mc.Wright(lags=2, trend="c", bonferroni=bonferroni)
    found = mc.infer(y, method, targets={"r": mc.IRF()}, horizons=[6])
    assert_allclose(
        [found["lower"].item(), found["upper"].item()], [min(ends), max(ends)], rtol=1e-6
    )
    assert mc.infer(sample(1), mc.Wright(lags=1)).attrs["empty_set"] == 1

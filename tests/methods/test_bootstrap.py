import numpy as np
import pytest
import tsecon
import twins
from conftest import bootstrap_world, sample
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mcstudy as mc
from mcstudy.methods.base import seed_from, substream
from mcstudy.methods.schemes.spellings import scheme_for
from mcstudy.methods.sources.world import resampled_rows


def slow_bootstrap(y, p, count, seed, initial, divisor, rescale, first_stage=0):
    """The whole algorithm in plain NumPy, on the same random indices."""
    y = y - y.mean(axis=0)
    (periods, k), n = y.shape, len(y) - p
    slopes, residuals = twins.fit(y, p, 1)
    intercept = (y[p:] - twins.regressors(y, p, 0) @ slopes.T).mean(axis=0)
    shocks = residuals * (np.sqrt(n / (n - k * p - 1)) if rescale else 1)

    def fits(generating, seed, count):
        rows = twins.integers(seed, count, n, n)
        for b, at in enumerate(twins.integers(substream(seed, 1), count, 1, n + 1)[0]):
            start = {"block": y[at : at + p], "observed": y[:p], "zeros": 0 * y[:p]}[initial]
            yield twins.fit(twins.recurse(start, intercept + shocks[rows[:, b]], generating), p, 1)

    change = 0 * slopes
    if first_stage:
        change = slopes - np.mean([a for a, _ in fits(slopes, seed, first_stage)], axis=0)
        slopes, seed = slopes + twins.share(slopes, change) * change, substream(seed, 2)
    by = {"df": n - k * p - 1, "n": n, "T": periods}[divisor]
    return np.array([
        twins.ma(a + twins.share(a, change) * change, 4) @ np.linalg.cholesky(u.T @ u / by)
        for a, u in fits(slopes, seed, count)
    ])  # fmt: skip


@given(
    st.integers(1, 3), st.integers(1, 3), st.integers(2, 37), st.sampled_from(["block", "observed", "zeros"]),
    st.sampled_from(["df", "n", "T"]), st.booleans(), st.sampled_from([0, 11]), st.booleans(),
)  # fmt: skip
def test_bootstrap_matches_its_numpy_twin(
    k, p, count, initial, divisor, rescale, first_stage, persistent
):
    y = sample(k, 50).cumsum(axis=0) if persistent else sample(k, 50)
    bias = mc.BootstrapBias(draws=first_stage) if first_stage else None
    method = mc.Bootstrap(
        lags=p, draws=count, initial=initial, cov_divisor=divisor, rescale=rescale, bias=bias
    )
    result = mc.infer(y, method, horizons=range(5), levels=[0.68, 0.9], seed=7).sel(
        target="cholesky"
    )
    expected = slow_bootstrap(
        y, p, count, seed_from(np.random.default_rng(7)), initial, divisor, rescale, first_stage
    )
    assert_allclose(result["lower"], np.quantile(expected, [0.16, 0.05], axis=0), atol=1e-8)
    assert_allclose(result["upper"], np.quantile(expected, [0.84, 0.95], axis=0), atol=1e-8)
    assert (
        mc.infer(y, method, horizons=[0], levels=[0.68, 0.9], seed=7)
        .sel(target="cholesky")
        .equals(result.sel(horizon=[0]))
    )


def test_a_fixed_seed_gives_distinct_draws_and_repeats_them():
    def drawn(count, seed):
        return mc.distribution(sample(), mc.Bootstrap(lags=2, draws=count), seed=seed).draws

    assert len(np.unique(drawn(1001, 1)[:, 1, 0, 0])) == 1001
    assert_array_equal(drawn(1001, 1)[:77], drawn(77, 1))
    assert not np.isin(drawn(77, 2)[:, 1, 0, 0], drawn(1001, 1)[:, 1, 0, 0]).any()


def test_fused_kernel_equals_its_parts_bit_for_bit():
    made = bootstrap_world(sample(3))
    parts = np.hstack([made.model.fitter.fit(batch).params for batch in made.batches(500)])
    assert_array_equal(made.samples(500).fitted(made.model).params, parts[:, :500])


@pytest.mark.parametrize(
    "options", [{"regressors": "fixed"}, {"resample": "pairs"}, {"resample": mc.BlocksOfBlocks(7)}]
)
def test_shortcuts_equal_the_regression_they_stand_for(options):
    made = bootstrap_world(sample(), **options)
    rows = resampled_rows(None, made.model.y, 198, made.recipe.scheme, 9, 5)
    batch = next(made.batches(9) if "regressors" in options else rows.batches())
    z = batch.regression(2, 1)[..., 3]
    b, squares = np.linalg.lstsq(z[:-2].T, z[-2:].T)[:2]
    params = made.model.fitter.fit(batch).params[:, 3]
    assert_allclose(params[:8], b[1:].T.ravel(), atol=1e-10)
    assert_allclose(params[[8, 11]], squares / (198 - 5))


def shocks_of(resample, residuals, count=4000):
    out = np.empty((residuals.shape[1], len(residuals), count))
    scheme_for(resample).write(residuals, np.zeros(out.shape[:2]), 3, range(count), out)
    return out


@pytest.mark.parametrize(
    ("weights", "third", "fourth"), [("normal", 0, 3), ("rademacher", 0, 1), ("mammen", 1, 2)]
)
def test_wild_weights_have_their_moments(weights, third, fourth):
    w = shocks_of(mc.Wild(weights, length=2), np.ones((2, 100)))
    assert_array_equal(w[::2, 0], w[1::2, 1])  # shared within a block and across variables
    for power, expected in enumerate([0, 1, third, fourth], 1):
        x = w[::2, 0].ravel() ** power
        assert abs(x.mean() - expected) <= 4 * stats.sem(x)


def test_block_schemes_keep_neighbours_together_and_have_mean_zero():
    line = np.arange(50.0)[None] - 24.5
    moving, stationary = (
        shocks_of(mc.MovingBlock(5), line)[:, 0],
        shocks_of(mc.Stationary(5), line)[:, 0],
    )
    assert np.ptp(moving.reshape(10, 5, -1), axis=1).max() < 1e-12  # recentring takes out the line
    assert np.mean(np.diff(stationary, axis=0) % 50 == 1) == pytest.approx(
        0.8 + 0.2 / 50, abs=0.004
    )
    for shocks in (moving, stationary):
        assert (np.abs(shocks.mean(axis=1)) < 4 * stats.sem(shocks, axis=1)).all()


def test_rules_against_their_formulas():
    y = sample(1, 120)
    boot = mc.distribution(y, mc.Bootstrap(lags=1, draws=999), target=mc.IRF(), horizons=[3])
    x, estimate, z = boot.draws.ravel(), boot.estimate.item(), stats.norm.ppf([0.05, 0.95])
    z0 = stats.norm.ppf(np.mean(x < estimate))
    left_out = np.array(
        [np.polyfit(np.delete(y[:-1, 0], t), np.delete(y[1:, 0], t), 1)[0] ** 3 for t in range(119)]
    )
    a = stats.skew(-left_out) / (6 * np.sqrt(119))
    made = bootstrap_world(y, 1, seed_from(np.random.default_rng(0)))
    lines = [
        stats.linregress(s[:-1], s[1:]) for batch in made.batches(999) for s in batch.y[:, 0].T
    ]
    errors = [
        3 * line.slope**2 * line.stderr
        for line in [stats.linregress(y[:-1, 0], y[1:, 0]), *lines[:999]]
    ]
    t = (x - estimate) / errors[1:]
    expected = {
        "efron": np.quantile(x, [0.05, 0.95]),
        "hall": 2 * estimate - np.quantile(x, [0.95, 0.05]),
        "standard-error": estimate + z * x.std(ddof=1),
        "bc": np.quantile(x, stats.norm.cdf(2 * z0 + z)),
        "bca": np.quantile(x, stats.norm.cdf(z0 + (z0 + z) / (1 - a * (z0 + z)))),
        "percentile-t": estimate - errors[0] * np.quantile(t, [0.95, 0.05]),
        "symmetric-t": estimate + errors[0] * np.quantile(abs(t), 0.9) * np.array([-1, 1]),
    }
    for rule, ends in expected.items():
        found = mc.infer(
            y, mc.Bootstrap(lags=1, draws=999, interval=rule), targets={"r": mc.IRF()}, horizons=[3]
        )
        assert_allclose(
            [found["lower"].item(), found["upper"].item()], ends, rtol=1e-7, err_msg=rule
        )


@pytest.mark.parametrize("corrected", [False, True])
def test_limits_agree_with_tsecon(corrected):
    y, bias = sample(), mc.BootstrapBias(draws=4000) if corrected else None
    method = mc.Bootstrap(lags=2, draws=4000, bias=bias, initial="observed", rescale=False)
    ours = mc.infer(y, method, horizons=range(7)).squeeze()
    theirs = tsecon.var_irf_bands(
        y, lags=2, horizon=6, method="bootstrap", n_boot=4000, bias_correct=corrected
    )
    # A 5% quantile of 4,000 normal draws has a standard error of 1% of the interval's width.
    slack = 4 * np.sqrt(2) * 0.0102 * (ours["upper"] - ours["lower"]).values
    assert all(
        (abs(ours[name].values - theirs[name]) <= slack).all() for name in ("lower", "upper")
    )


def test_hybrid_lags_are_the_plain_orders_side_by_side():
    def limits(lags):
        return mc.infer(sample(), mc.Bootstrap(lags=lags, draws=60), horizons=range(6))

    hybrid = limits(mc.Hybrid(short="h+1", long=6, cutoff=3))
    for h, p in enumerate([1, 2, 3, 4, 6, 6]):
        assert hybrid.sel(horizon=h).equals(limits(p).sel(horizon=h))


def test_orders_chosen_in_each_draw():
    y, rule = sample(periods=80), mc.AIC(max_lags=5, each_draw=True)
    made = bootstrap_world(y, rule)
    batch = next(made.batches(40))
    fits = made.model.draw_fitter.fit(batch)
    assert len(set(fits.notes["lag_in_draws"])) > 1
    for b in range(40):
        alone = mc.fit_var(batch.y[..., b], lags=mc.AIC(max_lags=5))
        assert_allclose(
            fits.values(mc.IRF(), (0, 1, 7))[..., b], alone.ma(7)[[0, 1, 7]], atol=1e-10
        )
    assert "lag_in_draws" in mc.infer(y, mc.Bootstrap(lags=rule, draws=40, bias="pope")).attrs


def test_augmenting_lags_are_fitted_and_then_ignored():
    y = sample()
    found = mc.infer(
        y, mc.Bootstrap(lags=2, augment=1, draws=20), targets={"r": mc.IRF()}, horizons=range(6)
    )
    assert_allclose(
        found["estimate"].squeeze(), twins.ma(twins.fit(y, 3, 1)[0][:, :4], 5), atol=1e-12
    )


@pytest.mark.parametrize(
    "method",
    [
        mc.Bootstrap(lags=2, draws=60, bias="pope"),
        mc.Delta(lags=2),
        mc.LocalProjection(lags=2),
        mc.Posterior(lags=2, draws=60),
    ],
    ids=repr,
)
def test_a_users_target_and_the_units_of_the_data(method):
    y, units = sample(), np.array([1e-4, 1e4])
    targets = {
        "own": lambda ma, cov: (ma @ np.linalg.cholesky(cov)).cumsum(axis=0),
        "built": mc.IRF("cholesky", cumulative=True),
    }
    plain = mc.infer(y, method, targets=targets, horizons=[0, 3])["upper"].values
    assert_allclose(plain[0], plain[1], atol=1e-8)
    moved = mc.infer((y + 1e6) * units, method, targets=targets, horizons=[0, 3])["upper"].values
    assert_allclose(moved / units[:, None], plain, atol=1e-6)

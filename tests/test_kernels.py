import os
import subprocess
import sys

import numpy as np
import pytest
import twins
from conftest import sample
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats

import mcstudy as mc
from mcstudy.estimators import regression
from mcstudy.estimators.batches import Series
from mcstudy.estimators.var import LeastSquares, VARForm
from mcstudy.kernels import algebra, fractional, jit, order, randomness, stability, var

seeds = st.integers(0, 2**32)
draws = st.integers(1, 21)


@given(seeds, st.integers(1, 9), st.integers(1, 7), st.integers(1, 9), draws)
def test_algebra_matches_numpy(seed, rows, columns, depth, count):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(rows, depth, count)), rng.normal(size=(depth, columns, count))
    assert_allclose(algebra.matmul(a, b), np.einsum("inb,njb->ijb", a, b), atol=1e-12)
    square = algebra.inner_products(b, b) + np.eye(depth)[..., None]
    lower, plain = algebra.cholesky(square), np.linalg.cholesky(square.transpose(2, 0, 1))
    assert_allclose(lower.transpose(2, 0, 1), plain, atol=1e-12)
    solved = algebra.solve_upper(lower, algebra.solve_lower(lower, b))
    assert_allclose(np.einsum("inb,njb->ijb", square, solved), b, atol=1e-10)


@given(seeds, st.integers(1, 5), st.integers(1, 7), st.integers(0, 2), draws)
def test_var_kernels_match_their_twins(seed, k, lags, terms, count):
    rng = np.random.default_rng(seed)
    slopes, shocks = rng.normal(size=(k, k * lags)) / (2 * k * lags), rng.normal(size=(70, k, 24))
    series = shocks.copy()
    var.recurse(series, slopes)
    params, doubtful, _ = var.fit(series[..., :count], lags, terms, 7.0)
    assert not doubtful.any()
    responses = var.moving_average(params[: -k * k].reshape(k, -1, count), [0, 1, 5])
    for b in {0, count - 1}:
        assert_allclose(
            series[..., b],
            twins.recurse(shocks[:lags, :, b], shocks[lags:, :, b], slopes),
            atol=1e-12,
        )
        fitted, residuals = twins.fit(series[..., b], lags, terms)
        assert_allclose(params[:, b], np.append(fitted, residuals.T @ residuals / 7), atol=1e-10)
        assert_allclose(responses[..., b], twins.ma(fitted, 5)[[0, 1, 5]], atol=1e-10)


@given(seeds, st.integers(1, 3), st.integers(0, 2), draws)
def test_influence_matches_numpy(seed, k, first, count):
    z = np.random.default_rng(seed).normal(size=(4 + k, 30, count))
    z[1, :, -1] = z[0, :, -1] + 1e-5 * z[1, :, -1]  # this draw needs QR
    lower, scores, residuals = regression.influence(z, k, first, residuals=True)
    for b in {0, count - 1}:
        x, y = z[:4, :, b], z[4:, :, b]
        weights = np.linalg.pinv(x.T)
        errors = y - (weights @ y.T).T @ x
        assert_allclose(lower[..., b] @ lower[..., b].T, z[..., b] @ z[..., b].T, atol=1e-10)
        assert_allclose(residuals[..., b], errors, atol=1e-8)
        assert_allclose(scores[..., b], errors[:, None] * weights[first:], rtol=1e-6, atol=1e-8)


def test_generator_is_splitmix64():
    assert twins.splitmix(1234567, 2) == [6457827717110365317, 3203168211198807973]  # published
    expected = twins.integers(1234567, 19, 7, 250)
    assert_array_equal(randomness.integers(1234567, range(19), 7, 250), expected)
    assert_array_equal(randomness.integers(1234567, range(8, 19), 7, 250), expected[:, 8:])


def test_normals_are_box_muller():
    u, v = np.array([word >> 12 for word in twins.splitmix(5, 2000)]).reshape(-1, 2).T
    radius, angle = np.sqrt(-2 * np.log((u + 0.5) / 2**52)), 2 * np.pi * (v / 2**52 - 0.5)
    expected = [radius * np.cos(angle), radius * np.sin(angle)]
    assert_allclose(randomness.normals(5, range(1000), 2), expected, atol=1e-13)
    assert stats.kstest(randomness.normals(6, range(1000), 100).ravel(), "norm").pvalue > 0.001


@given(seeds, st.integers(2, 3000), st.sampled_from(["normal", "cauchy", "ties", "skew", "flat"]))
def test_quantiles_match_numpy(seed, count, kind):
    rng = np.random.default_rng(seed)
    x, p = rng.normal(size=(5, count)), np.append(rng.random(4), [0, 0.05, 0.5, 1])
    x = {
        "normal": x,
        "cauchy": x / x[::-1] ** 3 + x,
        "ties": x.round(),
        "skew": np.exp(30 * x),
        "flat": 0 * x,
    }[kind]
    assert_allclose(order.quantiles(x, p), np.quantile(x, p, axis=1).T, rtol=1e-9, atol=1e-12)


def test_quantiles_skip_nan_and_keep_infinities():
    x = np.append(np.arange(99.0), [np.inf, np.inf, np.nan])
    assert_array_equal(
        order.quantiles(x[None], np.array([0, 0.5, 0.985, 1]))[0], [0, 50, np.inf, np.inf]
    )


@given(seeds)
def test_depths_match_ranks(seed):
    x = np.random.default_rng(seed).normal(size=(6, 203))
    ranks = x.argsort(axis=1).argsort(axis=1)
    expected = np.minimum(ranks, 202 - ranks).min(axis=0)
    assert_array_equal(np.minimum(order.depths(x, 0.1), 19), np.minimum(expected, 19))


@pytest.mark.parametrize("periods", [5, 17, 203, 1000, 20_000])
def test_fractional_differences_match_the_full_convolution(periods):
    y = np.random.default_rng(0).normal(size=(2, periods)).cumsum(axis=1) + 50
    j = np.arange(1, periods)
    for n, found in enumerate(fractional.differences(y)[1]):
        weights = np.append(1, np.cumprod((j - 1 - n / 8) / j))
        assert_allclose(found, signal.fftconvolve(weights, y[1])[:periods], rtol=0, atol=1e-7)


def with_root(rng, k, lags, root, persistent):
    slopes = rng.normal(size=(k, k * lags)) / (k * lags) * (0.05 if persistent else 1)
    slopes[:, :k] += persistent * np.eye(k)
    return slopes * np.repeat((root / twins.root(slopes)) ** np.arange(1, lags + 1), k)


@pytest.mark.parametrize("persistent", [False, True])
@pytest.mark.parametrize(
    ("k", "lags"), [(1, 1), (1, 48), (2, 1), (2, 16), (3, 4), (3, 12), (6, 4), (10, 2)]
)
def test_stability_agrees_with_eigenvalues_near_the_boundary(k, lags, persistent):
    rng = np.random.default_rng(k * lags)
    roots = 1 + rng.choice([-1, 1], 150) * 10 ** rng.uniform(-11, -1, 150)
    slopes = np.stack([with_root(rng, k, lags, root, persistent) for root in roots], axis=-1)
    scale = 10.0 ** np.linspace(0, 8, k)
    scaled = slopes * (scale[:, None] / np.tile(scale, lags))[..., None]
    assert_array_equal(stability.is_stable(scaled, scale), roots < 1)


@pytest.mark.parametrize(("k", "lags"), [(3, 4), (4, 4), (6, 2), (6, 4)])
def test_stability_is_not_fooled_by_a_cluster_of_roots_near_one(k, lags):
    rng = np.random.default_rng(0)
    roots = 1 + rng.choice([-1, 1], 2000) * 10 ** rng.uniform(-10, -3, 2000)
    slopes = np.stack([with_root(rng, k, lags, root, True) for root in roots], axis=-1)
    assert_array_equal(stability.is_stable(slopes, np.ones(k)), roots < 1)


@given(seeds, st.integers(1, 4), st.integers(1, 4), st.booleans())
def test_corrections_shrink_as_kilian_does(seed, k, lags, shared):
    rng = np.random.default_rng(seed)
    slopes = np.stack(
        [with_root(rng, k, lags, r, r > 0.95) for r in rng.uniform(0.85, 1.02, 11)], -1
    )
    change = rng.normal(size=(k, k * lags, 1 if shared else 11)) * 0.1
    out, scale = np.empty_like(slopes), np.ones(k)
    found = stability.correct(slopes, change, stability.is_stable(slopes, scale), scale, out)
    assert_array_equal(
        found, [twins.share(slopes[..., b], change[..., b * (not shared)]) for b in range(11)]
    )
    assert_allclose(out, slopes + found * change, atol=1e-15)


def hard_samples():
    rng = np.random.default_rng(0)
    walk = mc.VAR(ar=[[[1.0, 0.0], [0.5, 0.5]]], start="zero")
    yield "root 0.999", lambda: mc.VAR(ar=[0.999 * np.eye(2)]).simulate(250, rng), 8
    yield "unit root", lambda: walk.simulate(250, rng), 16
    yield "long memory", lambda: mc.ARFIMA(ar=[0.95], d=0.8, start="zero").simulate(1000, rng), 48
    yield "level 1e6", lambda: walk.simulate(250, rng) + 1e6, 4
    yield "scales 1e8", lambda: walk.simulate(250, rng) * [1e-4, 1e4], 8
    yield "twice integrated", lambda: walk.simulate(500, rng).cumsum(axis=0), 4


@pytest.mark.parametrize("terms", [0, 1, 2])
@pytest.mark.parametrize(("name", "draw", "lags"), list(hard_samples()))
def test_ill_conditioned_draws_match_qr(name, draw, lags, terms):
    series = np.stack([draw() for _ in range(12)], axis=-1)
    periods, k, _ = series.shape
    estimator = LeastSquares(VARForm(k), periods, lags, terms, "n", np.ones(k))
    found = estimator.fit(Series(series)).values(mc.IRF("cholesky"), tuple(range(21)))
    for b in range(12):
        slopes, residuals = twins.fit(series[..., b], lags, terms)
        expected = twins.ma(slopes, 20) @ np.linalg.cholesky(
            residuals.T @ residuals / len(residuals)
        )
        size = np.abs(expected).max(axis=(0, 2), keepdims=True)
        assert np.abs((found[..., b] - expected) / size).max() < 1e-6


def test_explosive_and_singular_draws_are_counted_and_leave_limits():
    rng = np.random.default_rng(0)
    exploding = twins.recurse(np.zeros((1, 1)), rng.normal(size=(150, 1)), np.array([[1.08]]))
    result = mc.infer(exploding, mc.Bootstrap(lags=2, draws=200, bias="pope"))
    assert result.attrs["unstable_draws"] > 150
    tiny = mc.infer(sample(periods=9), mc.Bootstrap(lags=1, draws=500, resample="pairs"))
    assert tiny.attrs["singular_draws"] > 0
    assert all(np.isfinite(r[name]).all() for r in (result, tiny) for name in ("lower", "upper"))


def test_ten_variables():
    y = sample(k=10, periods=300)
    result = mc.infer(
        y, mc.Bootstrap(lags=3, draws=50, bias=mc.BootstrapBias(draws=50)), horizons=[0, 4]
    )
    assert (result["upper"] > result["lower"]).sum() == 55 + 100


def test_cache_folder_follows_the_cpu_and_avoids_unwritable_places(tmp_path, monkeypatch):
    find = jit.cache_folder.__wrapped__
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    own = find()
    monkeypatch.setattr(jit.numba.config, "CPU_NAME", "another")
    assert own.parent == find().parent == tmp_path / "cache"
    assert own != find()
    (tmp_path / "file").touch()
    for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "file" / "below"))
    monkeypatch.setattr(jit.tempfile, "tempdir", str(tmp_path))
    assert find().is_relative_to(tmp_path / f"mcstudy-{os.getuid()}")


def test_jobs_that_start_together_share_a_cache_that_survives_damage(tmp_path):
    code = (
        "from mcstudy.kernels import randomness as r; print(r.integers(1, range(9), 3, 99).sum())"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}

    def together(count):
        start = {"env": environment, "stdout": subprocess.PIPE}
        jobs = [subprocess.Popen([sys.executable, "-c", code], **start) for _ in range(count)]
        return {int(job.communicate()[0]) for job in jobs}

    assert together(3) == {twins.integers(1, 9, 3, 99).sum()}
    (cached,) = tmp_path.rglob("*.nbc")
    cached.write_bytes(cached.read_bytes()[:100])
    assert together(1) == {twins.integers(1, 9, 3, 99).sum()}

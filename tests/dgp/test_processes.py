import numpy as np
import pytest
from conftest import COV, KILIAN
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats
from statsmodels.tsa.arima_process import arma_acovf, arma_impulse_response
from statsmodels.tsa.vector_ar.var_model import VARProcess

import mcstudy as mc


class Unit:
    """A generator whose normal numbers are all 0 but one, which reads off a column of the map."""

    def __init__(self, position):
        self.position, self.used = position, 0

    def standard_normal(self, shape):
        size = int(np.prod(shape))
        out = np.arange(self.used, self.used + size) == self.position
        self.used += size
        return out.reshape(shape).astype(float)


def exact_covariance(process, periods):
    """Of the simulated sample, as (T, K, T, K), with no Monte Carlo error."""
    process.simulate(periods, counter := Unit(-1))
    columns = np.array([process.simulate(periods, Unit(i)) for i in range(counter.used)])
    return np.tensordot(columns, columns, (0, 0))


def noise_autocovariance(d, lags):
    h = np.arange(lags)
    return (
        special.gamma(1 - 2 * d)
        * special.poch(d, h)
        / special.gamma(1 - d)
        / special.gamma(h + 1 - d)
    )


def toeplitz(values):
    dates = np.arange(len(values))
    return values[np.abs(dates - dates[:, None])]


@pytest.mark.parametrize("d", [-0.3, 0.2, 0.4, 0.49])
def test_fractional_noise_is_exact_from_the_first_observation(d):
    found = exact_covariance(mc.ARFIMA(d=d), 120)[:, 0, :, 0]
    assert_allclose(found, toeplitz(noise_autocovariance(d, 120)), rtol=1e-8, atol=1e-10)


def test_arma_and_var_starts_are_exact():
    arma = exact_covariance(mc.ARFIMA(ar=[1.2, -0.25], theta=[0.4, 0.2], d=0), 30)[:, 0, :, 0]
    assert_allclose(arma, toeplitz(arma_acovf([1, -1.2, 0.25], [1, 0.4, 0.2], 30)), rtol=1e-9)
    near = exact_covariance(mc.AR(ar=[0.9999]), 10)[:, 0, :, 0]
    assert_allclose(near, toeplitz(0.9999 ** np.arange(10)) / (1 - 0.9999**2), rtol=1e-9)
    expected = VARProcess(np.array(KILIAN), None, np.array(COV)).acf(9)
    assert_allclose(exact_covariance(mc.VAR(ar=KILIAN, cov=COV), 10)[:, :, 0], expected, atol=1e-12)


def test_varfima_matches_the_integral_of_its_spectrum():
    d, ar, theta = np.array([0.4, 0.15]), np.array([[0.9, 0.1], [-0.2, 0.5]]), 0.3 * np.eye(2)[::-1]
    found = exact_covariance(mc.VARFIMA(ar=[ar], theta=[theta], d=d, cov=COV), 40)

    def density(s, lag):  # w = pi s^5 tames the pole at zero
        z = np.exp(-1j * np.pi * s**5)
        filters = (-np.expm1(-1j * np.pi * s**5)) ** -d[:, None]
        psi = filters * np.linalg.solve(np.eye(2) - ar * z, np.eye(2) + theta * z)
        return 5 * s**4 * (psi @ COV @ psi.conj().T / z**lag).real

    for t, s in [(0, 0), (1, 0), (39, 39), (39, 0), (25, 18)]:
        expected = integrate.quad_vec(lambda x: density(x, t - s), 0, 1, epsrel=1e-9)[0]  # noqa: B023
        assert_allclose(found[t, :, s], expected, rtol=1e-6)


@pytest.mark.parametrize(
    "innovations", [None, mc.StudentT(df=8), mc.Skewed(skewness=-1), mc.GARCH(alpha=0.1, beta=0.8)]
)
def test_simulated_autocovariances_match_the_closed_form(innovations):
    process, rng = mc.ARFIMA(d=0.4, innovations=innovations), np.random.default_rng(0)
    y = np.array([process.simulate(20, rng)[:, 0] for _ in range(3000)])
    products = y[:, :1] * y
    assert (abs(products.mean(0) - noise_autocovariance(0.4, 20)) < 4 * stats.sem(products)).all()


def test_innovations_have_their_shapes():
    def draw(innovations):
        return mc.AR(ar=[], innovations=innovations).simulate(200_000, np.random.default_rng(0))[
            :, 0
        ]

    assert stats.kstest(draw(mc.StudentT(df=5)) / np.sqrt(0.6), "t", (5,)).pvalue > 0.001
    assert stats.kstest(draw(mc.Skewed(skewness=2)) + 1, "expon").pvalue > 0.001
    squares = draw(mc.GARCH(alpha=0.2)) ** 2  # the squares of an ARCH(1) are an AR(1)
    assert np.corrcoef(squares[1:], squares[:-1])[0, 1] == pytest.approx(0.2, abs=0.02)


@given(st.floats(-0.9, 1.4), st.floats(-0.95, 0.95), st.floats(-0.9, 0.9))
def test_true_responses_and_zero_start(d, ar, theta):
    process = mc.ARFIMA(ar=[ar], theta=[theta], d=d, cov=4.0, start="zero")
    weights = special.poch(d, np.arange(30)) / special.factorial(np.arange(30))
    expected = np.convolve(weights, arma_impulse_response([1, -ar], [1, theta], 30))[:30]
    assert_allclose(process.ma(29)[:, 0, 0], expected, atol=1e-10)
    assert_allclose(process.simulate(30, Unit(0))[:, 0], 2 * expected, atol=1e-10)


def test_cointegrating_relation_dies_out():
    process = mc.VECM(alpha=[-0.3, 0.1], beta=[1, -2], gamma=[0.2 * np.eye(2)], cov=COV)
    ma = process.ma(300)
    assert_allclose(ma[1], 1.2 * np.eye(2) + np.outer([-0.3, 0.1], [1, -2]))
    assert abs(ma[-1]).min() > 0.1
    assert_allclose(mc.IRF("generalized", relations=[[1, -2]])(ma, COV)[-1, 0], 0, atol=1e-12)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: mc.ARFIMA(d=0.5), 'start="zero"'),
        (lambda: mc.VARFIMA(ar=KILIAN, d=[0.2, 0.6]), 'start="zero"'),
        (lambda: mc.AR(ar=[0.5, 0.5]), "unit root"),
        (lambda: mc.AR(ar=[1.01], start="zero"), "explosive"),
        (lambda: mc.AR(ar=0.5), "one entry per lag"),
        (lambda: mc.VAR(ar=KILIAN[0]), "one entry per lag"),
        (lambda: mc.VAR(ar=KILIAN, cov=[[1, 2], [2, 1]]), "positive definite"),
        (lambda: mc.VAR(ar=KILIAN, cov=[[1, 0.2], [0.3, 1]]), "symmetric"),
        (lambda: mc.VAR(ar=KILIAN, cov=np.eye(3)), "2 x 2"),
        (lambda: mc.VARFIMA(ar=KILIAN, d=[0.1] * 3), "one number or 2"),
        (lambda: mc.AR(ar=[0.5], strat="zero"), "Did you mean 'start'"),
        (lambda: mc.ARFIMA(d=0.2, ma=[0.5]), "theta"),
        (lambda: mc.StudentT(df=2), "number above 2"),
        (lambda: mc.GARCH(alpha=0.5, beta=0.5), "below 1"),
    ],
)
def test_bad_processes_are_refused(make, words):
    with pytest.raises(mc.InputError, match=words):
        make()


@pytest.mark.parametrize("periods", [50, 100, 200, 250])
@pytest.mark.parametrize("d", [[0, 0.2], [0.4, 0], [0, 0, 0.3]])
def test_short_memory_beside_long_memory_has_its_own_variance(periods, d):
    identity, rng = np.eye(len(d)), np.random.default_rng(0)
    process = mc.VARFIMA(d=d, cov=identity, ar=[0.5 * identity])
    y = np.array([process.simulate(periods, rng) for _ in range(100)])
    assert np.isfinite(y).all()
    assert abs((y[..., d.index(0)] ** 2).mean() - 4 / 3) < 0.14  # four standard errors at T = 50

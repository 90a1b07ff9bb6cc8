"""A user's function goes through the same role as a built-in part, and gives the same numbers."""

import copy
import dataclasses
import functools
import random
import re
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from conftest import ROOT, limits, run, sample, small_design
from numpy.testing import assert_allclose
from scipy import stats

import mcstudy as mc
from mcstudy.kernels import randomness
from mcstudy.methods.biases.pope import Pope
from mcstudy.methods.biases.role import Formula
from mcstudy.methods.models.autoregression import Autoregression
from mcstudy.methods.rules.role import TailRule
from mcstudy.methods.schemes import role
from mcstudy.methods.schemes.role import ShockScheme

pytestmark = pytest.mark.filterwarnings("ignore:draws=")
TARGETS = {"reduced": mc.IRF(), "cholesky": mc.IRF("cholesky"), "fevd": mc.FEVD()}
Y = sample()


@pytest.fixture(scope="module")
def page():
    """Everything that "Write a method" defines."""
    names = {}
    text = (ROOT / "docs/write-a-method.md").read_text()
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(re.sub(r"mc.plot_bands.*", "", block), names)
        assert np.isfinite(names["bands"]["upper"]).all()
    return names


def answer(method, y=Y, **asked):
    asked = {"targets": TARGETS, "horizons": range(4), "levels": [0.68, 0.9]} | asked
    return mc.infer(y, method, **asked)


def assert_same(first, second, y=Y, **asked):
    xr.testing.assert_allclose(answer(first, y, **asked), answer(second, y, **asked), atol=1e-9)


def gap(first, second):
    """The root mean squared difference of limits, as a share of the width."""
    width = (first["upper"] - first["lower"]).where(lambda w: w > 1e-9)
    return float((((first - second)[["lower", "upper"]] / width) ** 2).to_array().mean() ** 0.5)


def test_the_pages_block_bootstrap_matches_the_built_in_one(page):
    y = mc.VAR(ar=[0.5 * np.eye(2)], innovations=mc.GARCH(alpha=0.3, beta=0.6))
    y = y.simulate(300, np.random.default_rng(0))
    bootstrap = functools.partial(mc.Bootstrap, lags=1, draws=20_000)
    ours = [answer(bootstrap(resample=mc.MovingBlock(10)), y, seed=s) for s in range(5)]
    noise = max(gap(a, b) for a in ours for b in ours)
    assert gap(ours[0], answer(bootstrap(resample=page["blocks"]), y)) < 1.25 * noise
    assert gap(ours[0], answer(bootstrap(), y)) > 3 * noise


def test_the_pages_correction_is_popes_for_an_ar1(page):
    y = mc.AR(ar=[0.97]).simulate(80, np.random.default_rng(0))
    assert answer(mc.Bootstrap(lags=1, bias="pope"), y).attrs["shrunk_corrections"] > 0
    for kind in (mc.Bootstrap, mc.Delta, mc.PointEstimate):
        assert_same(kind(lags=1, bias=page["kendall"]), kind(lags=1, bias="pope"), y)
    rho = mc.fit_var(Y[:, 0], lags=1).ar.item()
    found = answer(mc.PointEstimate(lags=1, bias="pope"), Y[:, 0])["estimate"]
    assert_allclose(found.sel(target="reduced", horizon=1), rho + (1 + 3 * rho) / 199)


@pytest.mark.parametrize("band", ["pointwise", "bonferroni", "sidak"])
@pytest.mark.parametrize(
    "kind",
    [
        functools.partial(mc.Bootstrap, lags=2, draws=70),
        functools.partial(mc.Bootstrap, lags=2, draws=70, bias="pope", variance="robust"),
        functools.partial(mc.Bootstrap, lags=2, draws=70, resample="pairs"),
        functools.partial(mc.Bootstrap, lags=2, draws=70, model=mc.Johansen(rank=1)),
        functools.partial(mc.LocalProjection, lags=2, draws=70, resample="iid"),
    ],
)
@pytest.mark.filterwarnings("ignore:resample=")
def test_the_pages_rule_is_percentile_t(page, kind, band):
    assert_same(*(kind(interval=rule, band=band) for rule in (page["studentized"], "percentile-t")))


def test_the_pages_bootstrap_by_hand_matches_the_built_in_one(page):
    method = mc.Bootstrap(lags=2, rescale=False, initial="observed")
    ours = [answer(method, seed=s) for s in range(5)]
    assert gap(ours[0], answer(page["by_hand"])) < 1.25 * max(gap(a, b) for a in ours for b in ours)


def normal(spread, level):
    half = stats.norm.ppf((1 + level) / 2) * spread.se
    return spread.estimate - half, spread.estimate + half


def percentile(spread, level):
    return spread.quantile((1 - level) / 2), np.quantile(spread.draws, (1 + level) / 2, axis=0)


@pytest.mark.parametrize(
    ("method", "rule"),
    [
        (mc.Delta(lags=2), normal),
        (mc.Delta(lags=mc.Hybrid(short=1, long=3, cutoff=1), variance="robust"), normal),
        (mc.LocalProjection(lags=2), normal),
        (mc.Posterior(lags=2, draws=70), percentile),
        (mc.Bootstrap(lags=mc.AIC(each_draw=True), draws=70), percentile),
        (mc.Bootstrap(lags=2, draws=70, bias=mc.BootstrapBias(draws=30)), percentile),
    ],
)
def test_a_rule_works_wherever_the_option_does(method, rule):
    assert_same(dataclasses.replace(method, interval=rule), method)


def test_nothing_is_computed_unless_it_is_read():
    def never(residuals, draws, rng):
        raise AssertionError

    answer(mc.LocalProjection(lags=2, interval=normal, resample=never))
    calls = []

    def counted(residuals, draws, rng):
        calls.append(draws)
        return mc.MovingBlock(2)(residuals, draws, rng)

    answer(mc.Bootstrap(lags=2, draws=70, resample=counted, interval=percentile))
    assert calls == [70]
    with pytest.raises(mc.InputError, match="no draws"):
        answer(mc.Delta(lags=2, interval=percentile))
    with pytest.raises(mc.InputError, match="no draw_se"):
        answer(mc.Posterior(lags=2, interval=lambda s, level: (s.draw_se[0], s.draw_se[0])))


class Rolled(ShockScheme):
    """A new built-in scheme: draw b is the residuals, b dates later."""

    def write(self, residuals, drift, seed, draws, out):
        rows = (np.arange(len(out))[:, None] + np.array(draws)) % len(out)
        randomness.gather(residuals, rows.astype(np.uint32), drift, out)


def rolled(residuals, draws, rng):
    return np.array([np.roll(residuals, -b, axis=0) for b in range(draws)])


@pytest.mark.parametrize(
    "method",
    [
        mc.Bootstrap(lags=2, draws=301),
        mc.Bootstrap(lags=2, draws=37, regressors="fixed", interval="symmetric-t"),
        mc.Bootstrap(lags=2, draws=37, bias=mc.BootstrapBias(draws=50), band="sup-t"),
        mc.Bootstrap(lags=2, draws=37, model=mc.Johansen(rank=1)),
        mc.Bootstrap(lags=2, draws=9, band="wald", inner_draws=20),
        mc.LocalProjection(lags=2, draws=37, interval="percentile-t"),
    ],
)
def test_a_scheme_works_wherever_the_option_does(method):
    pair = [dataclasses.replace(method, resample=scheme) for scheme in (rolled, Rolled())]
    assert_same(*pair, targets={"t": mc.IRF("cholesky")})


def test_many_draws_are_asked_for_in_parts(monkeypatch):
    def from_one_stream(residuals, draws, rng):
        return rng.standard_normal((draws, *residuals.shape))

    method, y = mc.Bootstrap(lags=1, draws=4000, resample=from_one_stream), sample(periods=1000)
    whole = answer(method, y)
    monkeypatch.setattr(role, "_NUMBERS_AT_ONCE", 203_000)
    tracemalloc.start()
    parts = answer(method, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    xr.testing.assert_identical(parts, whole)
    assert peak < 8 * 4000 * y.size / 5


@pytest.mark.parametrize(
    "kind", [mc.Bootstrap, mc.Delta, mc.LocalProjection, mc.Posterior, mc.PesaventoRossi]
)
@pytest.mark.filterwarnings("ignore:PesaventoRossi")
def test_an_order_works_wherever_the_option_does(kind):
    def order(y):
        assert_allclose(y, Y)
        return mc.BIC()(y) + 1

    assert_same(kind(lags=order), kind(lags=mc.BIC()(Y) + 1), targets={"t": mc.IRF()})


@pytest.mark.parametrize("lags", [2, mc.BIC(each_draw=True, max_lags=3)])
def test_a_correction_sees_each_draws_whole_fit(lags):
    seen = []

    def bias(fits):
        assert isinstance(fits, mc.VARFit)
        assert (fits.roots < 1).all()
        cov = fits.residuals.swapaxes(1, 2) @ fits.residuals / (fits.n - 1 - 2 * fits.ar.shape[1])
        assert_allclose(cov, fits.cov, rtol=1e-8)
        seen.append(fits)
        return Pope().bias(fits)

    assert_same(*(mc.Bootstrap(lags=lags, draws=50, bias=one) for one in (bias, "pope")))
    own = mc.fit_var(Y, lags=lags if lags == 2 else mc.BIC(max_lags=3))
    assert_allclose(seen[0].intercept[0], own.intercept)
    assert sum(len(fits.ar) for fits in seen) == 51


def test_a_new_built_in_needs_only_its_own_class():
    class Halved(Formula):
        def bias(self, fits):
            return fits.ar / 2

    class Range(TailRule):
        needs_draws = uses_draws = True

        def limits(self, spread, tail):
            return tuple(0 * tail + f(spread.lanes, axis=-1) for f in (np.min, np.max))

    class SecondHalf(Autoregression):
        def fit(self, y, spec, controls):
            return self._fit(y[len(y) // 2 :], spec, (), {})

    def extremes(spread, level):
        return spread.draws.min(axis=0), spread.draws.max(axis=0)

    new = mc.Bootstrap(
        lags=2, model=SecondHalf(), resample=Rolled(), bias=Halved(), interval=Range()
    )
    own = mc.Bootstrap(lags=2, resample=rolled, bias=lambda f: f.ar / 2, interval=extremes)
    xr.testing.assert_allclose(answer(new), answer(own, Y[100:]))


def test_parts_keep_their_bits_on_workers_and_an_edit_is_not_pooled(tmp_path, page):
    def design(length):
        scheme = functools.partial(page["blocks"], length=length)
        parts = {"resample": scheme, "bias": page["kendall"], "interval": page["studentized"]}
        return small_design(methods={"mine": mc.Bootstrap(lags=lambda y: 2, draws=40, **parts)})

    expected = limits(run(design(5), tmp_path / "one"))
    xr.testing.assert_identical(limits(run(design(5), tmp_path / "two", workers=2)), expected)
    assert not limits(run(design(6), tmp_path / "one")).equals(expected)
    assert "resample=blocks" in repr(design(5).methods["mine"])


def test_callable_objects_that_look_alike_share_no_draws(tmp_path):
    @dataclasses.dataclass(repr=False)
    class Scaled:
        factor: float

        def __call__(self, residuals, draws, rng):
            return self.factor * rolled(residuals, draws, rng)

    methods = {str(x): mc.Bootstrap(lags=1, draws=20, resample=Scaled(x)) for x in (1, 2)}
    upper = limits(run(small_design(methods=methods), tmp_path))["upper"].sel(target="cholesky")
    assert (upper[1] > 1.5 * upper[0]).isel(horizon=0, response=0, shock=0).all()


def broken(kind):
    def wrong_shape(*arguments):
        return np.zeros((2, 2))

    def unseeded(residuals, draws, rng):
        return np.random.default_rng().normal(size=(draws, *residuals.shape))

    def global_state(fits):
        return 0 * fits.ar * random.random()

    def nan_shocks(residuals, draws, rng):
        return np.full((draws, *residuals.shape), np.nan)

    def nan_bias(fits):
        return np.nan * fits.ar

    def swapped(spread, level):
        return percentile(spread, level)[::-1]

    def half_a_lag(y):
        return 1.5

    def no_lags(y):
        return 0

    def forgetful(*arguments):
        pass

    return locals()[kind]


@pytest.mark.parametrize(
    ("option", "kind", "words"),
    [
        ("resample", "wrong_shape", r"\(draws, n, K\) = \(20, 59, 2\)"),
        ("resample", "unseeded", "different output"),
        ("resample", "nan_shocks", "NaN"),
        ("resample", "forgetful", "NoneType"),
        ("bias", "wrong_shape", r"\(B, p, K, K\)"),
        ("bias", "global_state", "global random state"),
        ("bias", "nan_bias", "NaN"),
        ("interval", "wrong_shape", r"\(H, K, K\)"),
        ("interval", "forgetful", "two arrays"),
        ("interval", "swapped", "above its upper"),
        ("lags", "half_a_lag", "whole number"),
        ("lags", "no_lags", "can fit 1 to"),
    ],
)
def test_a_broken_contract_names_the_function(tmp_path, option, kind, words):
    method = mc.Bootstrap(**{"lags": 1, "draws": 20, option: broken(kind)})
    with pytest.raises(mc.InputError, match=rf"methods\['m'\]: {option}={kind}.*{words}"):
        run(small_design(methods={"m": method}), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"resample": lambda residuals: 0}, r"must take \(residuals, draws, rng\)"),
        ({"resample": mc.Wild}, r"Call it: Wild\(...\)"),
        ({"resample": mc.AIC()}, "is not known"),
        ({"bias": percentile}, r"must take \(fits\)"),
        ({"interval": percentile, "band": "sup-t"}, "cannot be calibrated"),
        ({"bias": lambda fits: 0, "model": mc.Johansen(rank=1)}, "plain VAR.*model=Johansen"),
    ],
)
def test_a_function_in_the_wrong_place_is_refused_at_once(options, words):
    with pytest.raises(mc.InputError, match=words):
        mc.Bootstrap(lags=2, **options)


def test_a_projection_that_is_given_draws_warns_of_its_scheme_under_a_users_rule():
    with pytest.warns(UserWarning, match="the wild bootstrap gets"):
        answer(mc.LocalProjection(lags=2, draws=30, interval=lambda s, _: (s.estimate, s.estimate)))


def test_a_subclass_keeps_its_own_state_and_its_changes_to_options():
    class Fewer(mc.Bootstrap):
        def __post_init__(self):
            super().__post_init__()
            self._set("asked", self.draws)
            self._set("draws", self.draws // 10)

    assert_same(method := Fewer(lags=2, draws=200), mc.Bootstrap(lags=2, draws=20))
    assert copy.copy(method).asked == 200

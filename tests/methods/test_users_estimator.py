"""`estimator=` takes a user's function, or another method, through the one bootstrap."""

import functools
import tracemalloc
import warnings
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from conftest import (
    COV,
    KILIAN,
    coverage_of,
    limits,
    near_nominal,
    revisions_of,
    run,
    sample,
    small_design,
)
from numpy.testing import assert_allclose

import mcstudy as mc
from mcstudy.targets.request import Request

pytestmark = pytest.mark.filterwarnings(
    "ignore:draws=", "ignore:the wild", "ignore:in the draws", "ignore:the estimator gave"
)
Y = sample()
LP, VAR = mc.LocalProjection(lags=2, augment=1, variance="robust"), mc.Delta(lags=2)
TARGETS = {
    "reduced": mc.IRF(),
    "cholesky": mc.IRF("cholesky", responses=[1]),
    "own": lambda ma, cov: ma @ cov,
}
UNIT = mc.IRF("cholesky", unit=True, responses=[1], shocks=[0])


def averaged(y, query):
    return (LP.estimates(y, query).estimate + VAR.estimates(y, query).estimate) / 2


def answer(method, y=Y, **asked):
    return mc.infer(
        y, method, **{"targets": TARGETS, "horizons": [0, 1, 4], "levels": [0.68, 0.9]} | asked
    )


def assert_same(first, second, y=Y, **asked):
    xr.testing.assert_allclose(answer(first, y, **asked), answer(second, y, **asked), atol=1e-7)


@pytest.mark.parametrize("estimator", [LP, LP.estimates])
@pytest.mark.parametrize("resample", ["iid", mc.Wild(), mc.MovingBlock(8)])
@pytest.mark.parametrize("interval", ["percentile-t", "efron", "bc"])
def test_a_projection_as_the_estimator_is_the_projections_own_bootstrap(
    estimator, resample, interval
):
    shared = {"draws": 30, "resample": resample, "interval": interval}
    own = replace(LP, **shared, variance="robust" if "-t" in interval else "newey-west")
    assert_same(
        mc.Bootstrap(lags=2, estimator=estimator, bias="pope", rescale=False, **shared), own
    )


@pytest.mark.parametrize("estimator", [VAR, VAR.estimates])
@pytest.mark.parametrize(
    "options",
    [
        {"interval": "hall", "trend": "ct"},
        {"interval": "symmetric-t", "initial": "zeros"},
        {"band": "sup-t", "seasons": 4},
        {"interval": "percentile-t", "variance": "bootstrap", "inner_draws": 9, "draws": 9},
    ],
)
def test_the_var_as_the_estimator_is_the_plain_bootstrap(estimator, options):
    fit = replace(VAR, **{name: options[name] for name in ("trend", "seasons") if name in options})
    plain = mc.Bootstrap(lags=2, **{"draws": 30} | options)
    assert_same(replace(plain, estimator=fit if estimator is VAR else fit.estimates), plain)


@pytest.mark.parametrize(
    "model", [mc.Differences(variables=[1]), mc.Johansen(rank=1), mc.FractionalVAR()]
)
@pytest.mark.filterwarnings("ignore:intervals around", "ignore:the FractionalVAR")
def test_any_models_draws_are_shown_as_data(model):
    seen, fit = [], mc.PointEstimate(lags=2, model=model)

    def refit(y, query):
        seen.append(y.copy())
        return fit.estimates(y, query)

    plain, y = mc.Bootstrap(lags=2, model=model, draws=16), Y + 100
    found, own = (
        mc.distribution(y, x, horizons=[0, 3]) for x in (replace(plain, estimator=refit), plain)
    )
    assert_allclose(found.draws, own.draws, atol=1e-4)
    assert [one.shape for one in seen[:2]] == [(1, 200, 2), (16, 200, 2)]
    assert_allclose(np.median(seen[1][:, 0], axis=0), y.mean(axis=0), atol=3)


def test_without_draws():
    assert_same(mc.Delta(estimator=LP.estimates), LP)
    assert_same(mc.Delta(estimator=LP, band="sup-t"), replace(LP, band="sup-t"))
    mean = (answer(LP)["estimate"] + answer(VAR)["estimate"]) / 2
    xr.testing.assert_allclose(answer(mc.PointEstimate(estimator=averaged))["estimate"], mean)
    assert_same(
        mc.Delta(estimator=mc.CSS()), mc.Delta(model=mc.CSS()), Y[:, 0], targets={"t": mc.IRF()}
    )


def test_bias_corrects_the_world_and_not_the_estimator():
    found = mc.distribution(Y, mc.Bootstrap(lags=2, estimator=VAR, bias="pope", draws=9))
    assert_allclose(found.estimate, mc.distribution(Y, VAR).estimate)
    assert_allclose(found.centre, mc.distribution(Y, replace(VAR, bias="pope")).estimate)


@pytest.mark.parametrize("interval", ["hall", "efron"])
def test_the_average_covers_in_a_correct_var(interval):
    method = mc.Bootstrap(lags=2, estimator=averaged, interval=interval, draws=99)
    hits = coverage_of(mc.VAR(ar=KILIAN, cov=COV), method, 600, 100, UNIT, horizons=[4])
    assert near_nominal(hits.mean(), 100)


def test_blocks_are_centred_on_the_estimators_own_truth():
    """The response at lag 8 stays in the residuals of a VAR(2), and blocks hand it on."""
    late = np.zeros((8, 2, 2))
    late[7, 1, 0] = 0.4
    method = mc.Bootstrap(
        lags=2, estimator=LP.estimates, resample=mc.MovingBlock(20), interval="hall", draws=99
    )
    assert near_nominal(
        coverage_of(mc.VAR(ar=late), method, 240, 80, UNIT, horizons=[8]).mean(), 80
    )


def test_the_long_sample_keeps_the_samples_lag_order():
    chosen, lengths = mc.Delta(lags=mc.LogSquared(0.07)), []

    def own(y, query):
        lengths.append(y.shape[1])
        return chosen.estimates(y, query)

    blocks = mc.Bootstrap(lags=1, resample=mc.MovingBlock(10), draws=9)
    centres = [mc.distribution(Y, replace(blocks, estimator=x)).centre for x in (own, chosen, VAR)]
    assert max(lengths) >= 100 * len(Y) and mc.LogSquared(0.07)(Y) == 2
    assert_allclose(centres[:2], [centres[2]] * 2, atol=1e-10)


def test_a_parameter_without_a_value_in_a_fit_is_centred_on_a_long_sample():
    """In an AR(1) the variance is s^2 / (1 - rho^2)."""
    y = mc.AR(ar=[0.5]).simulate(400, np.random.default_rng(0))
    method = mc.Bootstrap(lags=1, estimator=lambda y, query: y[..., 0].var(axis=1), draws=9)
    found, fit = mc.distribution(y, method, target=mc.Parameter(truth=4 / 3)), mc.fit_var(y, lags=1)
    assert_allclose(found.centre.item(), fit.cov.item() / (1 - fit.ar.item() ** 2), rtol=0.03)
    with pytest.raises(mc.InputError, match="Give the Parameter an `estimate`"):
        mc.infer(y + 1.03 ** np.arange(400)[:, None], method, targets={"t": mc.Parameter(truth=1)})


def test_draws_that_fail_are_dropped_and_counted():
    def sometimes(y, query):
        return np.where(y[:, 5, 0, None, None, None] > Y[5, 0] + 1, np.nan, averaged(y, query))

    found = answer(mc.Bootstrap(lags=2, estimator=sometimes, draws=100))
    assert (
        0 < found.attrs["singular_draws"] < 90
        and np.isfinite(found["upper"].sel(target="own")).all()
    )


def test_memory_does_not_grow_with_the_draws_series():
    method = mc.Bootstrap(lags=1, estimator=averaged, draws=10_000)
    answer(replace(method, draws=9))
    tracemalloc.start()
    answer(method, targets={"t": UNIT})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 10_000 * Y.size / 3


def test_a_study_pairs_its_draws_keeps_its_bits_and_sees_an_edit(tmp_path):
    def weighted(y, query, weight):
        return weight * VAR.estimates(y, query).estimate

    def design(weight):
        own = mc.Bootstrap(lags=2, draws=40, estimator=functools.partial(weighted, weight=weight))
        return small_design(methods={"plain": mc.Bootstrap(lags=2, draws=40), "own": own})

    found = limits(run(design(1), tmp_path / "one"))
    assert_allclose(
        found["upper"].sel(method_name="own"), found["upper"].sel(method_name="plain"), atol=1e-9
    )
    xr.testing.assert_identical(limits(run(design(1), tmp_path / "two", workers=2)), found)
    assert not limits(run(design(2), tmp_path / "one")).equals(found)


def test_what_it_reads_of_the_query_is_never_pooled(tmp_path):
    def reading(y, query):
        return np.full(len(y), len(query.target_name) + query.cell["shift"])

    def estimates(name):
        methods = {
            "own": mc.PointEstimate(estimator=reading),
            "other": mc.ByCell(lambda shift: constant),
        }
        asked = {"grid": {"T": [40], "shift": [10, 20]}, "dgp": mc.AR(ar=[0.5]), "replications": 2}
        design = small_design(methods=methods, targets={name: mc.Parameter(truth=0)}, **asked)
        return (
            run(design, tmp_path).summary()["bias"].sel(method_name="own").values.ravel().tolist()
        )

    def constant(y, query, rng):
        return 0, 1

    assert estimates("a") == [11, 21]
    assert estimates("abc") == [13, 23]


def test_a_built_in_inside_a_users_part_brings_its_revisions():
    request = Request((mc.IV(instrument=1, scale=0),), (0, 1), (0.9,)).for_variables(3)
    for method, expected in ((replace(LP, variance="ewc"), True), (LP, False)):
        for estimator in (method, lambda y, query, held=method: held.estimates(y, query)):
            found = revisions_of(mc.Bootstrap(lags=1, estimator=estimator), 200, 3, request)
            assert ("projections-skip-gaps" in found) == expected


def one_sample(y, query):
    return averaged(y, query)[0]


def mixes_the_batch(y, query):
    return averaged(y - y.mean(axis=0) + Y, query)


def unseeded(y, query):
    return averaged(y, query) + np.random.default_rng().normal()


def pair(y, query):
    return averaged(y, query), averaged(y, query)


def negative_errors(y, query):
    return mc.Estimates(estimate=averaged(y, query), se=averaged(y, query) - 9)


def blank(y, query):
    return mc.Estimates(estimate=averaged(y, query) * np.nan, se=0 * averaged(y, query))


def transposed(y, query):
    return xr.DataArray(averaged(y, query), dims=["sample", "horizon", "shock", "response"])


@pytest.mark.parametrize(
    "function, interval, words",
    [
        (one_sample, "hall", r"\(B, horizons, responses, shocks\) = \(1, 3, 2, 2\)"),
        (mixes_the_batch, "hall", "alone and in its batch"),
        (unseeded, "hall", "different output"),
        (pair, "hall", r"mc.Estimates\(estimate=, se=\)"),
        (transposed, "hall", "Transpose it"),
        (averaged, "percentile-t", 'variance="bootstrap"'),
        (negative_errors, "percentile-t", "negative standard error"),
        (blank, "hall", "only NaN"),
    ],
)
def test_a_broken_contract_names_the_function(tmp_path, function, interval, words):
    method = mc.Bootstrap(lags=1, draws=20, estimator=function, interval=interval)
    asked = {
        "methods": {"m": method},
        "dgp": mc.VAR(ar=KILIAN),
        "grid": {"T": [200]},
        "horizons": [0, 1, 4],
    }
    for attempt in (lambda: run(small_design(**asked), tmp_path / "out"), lambda: answer(method)):
        with pytest.raises(mc.InputError, match=rf"estimator={function.__name__}.*{words}"):
            attempt()
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "options",
    [
        {"interval": "bca"},
        {"resample": "pairs"},
        {"resample": mc.BlocksOfBlocks(5)},
        {"regressors": "fixed"},
        {"augment": 1},
        {"band": "wald"},
        {"cov_divisor": "n"},
        {"variance": "robust", "interval": "percentile-t"},
        {"lags": mc.AIC(each_draw=True)},
        {"bias": mc.BootstrapBias(each_draw=True)},
    ],
    ids=repr,
)
@pytest.mark.parametrize("estimator, name", [(averaged, "averaged"), (LP, "LocalProjection")])
def test_what_a_function_of_whole_samples_cannot_honour_is_refused_by_name(
    options, estimator, name
):
    with pytest.raises(
        mc.InputError, match=rf"Bootstrap: {next(iter(options))}=.*estimator={name}"
    ):
        mc.Bootstrap(**{"lags": 2, "estimator": estimator} | options)


@pytest.mark.parametrize(
    "make, words",
    [
        (lambda: mc.Bootstrap(lags=1, estimator=lambda y: y), r"must take \(y, query\)"),
        (lambda: mc.Bootstrap(lags=1, estimator=mc.Posterior(lags=1)), "is no estimator"),
        (lambda: mc.Bootstrap(lags=1, estimator=mc.Delta), r"Call it: Delta\(...\)"),
        (lambda: mc.Bootstrap(estimator=averaged), "needs `lags`"),
        (lambda: mc.Delta(lags=1, estimator=averaged), "lags=1 has no meaning beside"),
        (lambda: mc.Delta(estimator=mc.PointEstimate(lags=1)), "no standard errors"),
        (lambda: mc.Delta(estimator=averaged, band="sup-t"), "covariance across horizons"),
        (lambda: answer(mc.Delta(estimator=averaged)), "gives no standard errors"),
        (lambda: answer(mc.PathTest(mc.Delta(estimator=LP.estimates))), "no covariance"),
        (lambda: answer(mc.Bootstrap(lags=1, estimator=averaged), exog=Y[::-1, :1]), "`y` alone"),
        (lambda: answer(mc.Bootstrap(lags=1, estimator=LP), horizons=[195]), "at horizon 195"),
    ],
)
def test_refusals(make, words):
    with pytest.raises(mc.InputError, match=words):
        make()


def test_an_estimator_of_something_else_or_one_that_often_fails_gets_a_warning():
    def swapped(y, query):
        return averaged(y, query).swapaxes(2, 3)

    def failing(y, query):
        return np.where(y[:, 5, 0, None, None, None] > Y[5, 0], np.nan, averaged(y, query))

    assert (
        mc.infer(Y, mc.Bootstrap(lags=2, estimator=averaged, draws=99)).attrs["bias_in_draws"] < 1
    )
    for function, words in (
        (swapped, "misses their true response by"),
        (failing, r"NaN in \d+% of"),
    ):
        with pytest.warns(UserWarning, match=words):
            mc.infer(Y, mc.Bootstrap(lags=2, estimator=function, draws=99))


def test_each_target_has_a_memo_of_its_own():
    def tuned(y, query):
        found = LP.estimates(y, query)
        return found.estimate / (1 + query.memo.setdefault("weight", found.se[0].max()))

    method = mc.Bootstrap(lags=2, estimator=tuned, draws=20)
    both, alone = (
        answer(method, targets=x) for x in ({"a": mc.FEVD(), "b": mc.IRF()}, {"b": mc.IRF()})
    )
    xr.testing.assert_allclose(both.sel(target=["b"]), alone)


def test_the_usual_slips_name_their_fix():
    with pytest.raises(ValueError, match=r"y is \(B, T, K\) = \(1, 200, 2\)"):
        answer(mc.PointEstimate(estimator=lambda y, query: np.linalg.lstsq(y[:, :-1], y[:, 1:])))
    with pytest.raises(TypeError, match="Take its `.estimate`"):
        answer(mc.PointEstimate(estimator=lambda y, query: LP.estimates(y, query) / 2))
    with pytest.raises(mc.InputError, match="estimator=averaged"):
        answer(averaged)


def test_the_paragraph_tells_the_estimator_from_the_model_of_the_draws():
    words = mc.Bootstrap(lags=8, bias="pope", estimator=LP).phrases()
    assert words[0].startswith("Jordà's (2005) local projections (2 lags; lag augmentation")
    assert words[1].startswith("draws from a model that has 8 lags and an analytic bias correction")


def test_the_long_sample_has_the_worlds_mean_and_is_not_used_where_a_trend_matters():
    y, mean = mc.AR(ar=[0.9]).simulate(100, np.random.default_rng(0)), mc.Parameter(truth=0)
    method = mc.Bootstrap(lags=1, estimator=lambda y, query: y.mean(axis=(1, 2)), draws=9)
    fit, found = (
        mc.fit_var(y, lags=1),
        [mc.distribution(y, method, target=mean, seed=n) for n in range(40)],
    )
    centres = [one.centre.item() for one in found]
    assert (
        abs(np.mean(centres) - fit.intercept.item() / (1 - fit.ar.item()))
        < 3 * np.std(centres) / 40**0.5
    )
    for options in ({"trend": "ct"}, {"seasons": 4}):
        with pytest.raises(mc.InputError, match="Give the Parameter an `estimate`"):
            mc.infer(y, replace(method, **options), targets={"t": mean})
    intercept = {"t": mc.Parameter(estimate=lambda fits: fits.intercept[:, 0])}
    blocks = mc.Bootstrap(
        lags=1, trend="ct", estimator=mc.Delta(lags=1, trend="ct"), resample=mc.MovingBlock(2)
    )
    found = mc.infer(Y + np.arange(200)[:, None], blocks, targets=intercept).squeeze()
    assert found["lower"] < found["estimate"] < found["upper"]


@pytest.mark.parametrize(
    "method, target",
    [
        (mc.Delta(lags=mc.AIC(max_lags=2)), mc.IV(instrument=0, scale=2)),
        (VAR, mc.IRF(impact=np.where(np.eye(3), np.nan, 0))),
        (LP, mc.IV(instrument=1, scale=0)),
    ],
)
def test_a_lent_method_keeps_its_diagnostics_and_warnings(method, target):
    y, found = sample(3), []
    y[:180, 1] = np.nan if method is LP else y[:180, 1]
    for one in (method, mc.Delta(estimator=method)):
        with warnings.catch_warnings(record=True, action="always") as heard:
            result = mc.infer(y, one, targets={"t": target})
        found.append((result, sorted(str(x.message) for x in heard)))
    (alone, said), (lent, repeated) = found
    xr.testing.assert_allclose(lent, alone)
    lent.attrs["lag_chosen"] = lent.attrs.pop("estimator_lags")
    assert said and (repeated, lent.attrs) == (said, alone.attrs)
    assert mc.Bootstrap(lags=1, estimator=replace(method, seasons=4)).seasons_in_use == 4

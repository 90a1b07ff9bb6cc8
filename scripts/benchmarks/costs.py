"""What a method costs over the plain bootstrap, and how that grows with the problem."""

from collections.abc import Callable
from functools import partial

import numpy as np

import mcstudy as mc
from benchmarks import studies
from benchmarks.samples import draw, inferring, long_memory, persistent, short_memory
from benchmarks.timing import Bench, figure, ms, spread, verdict

Maker = Callable[..., object]  # a method, from its `lags` and `draws`

POPE = partial(mc.Bootstrap, bias="pope")
STUDENTIZED = partial(mc.Bootstrap, interval="percentile-t")
ROBUST_PROJECTION = partial(mc.LocalProjection, variance="robust", interval="percentile-t")
CLASSICAL_PROJECTION = partial(
    mc.LocalProjection,
    variance="homoskedastic",
    interval="percentile-t",
    resample="iid",
    var_bias=None,
)


def _kilian(lags: int, draws: int) -> mc.Bootstrap:
    return mc.Bootstrap(lags=lags, draws=draws, bias=mc.BootstrapBias(draws=draws))


def _target(
    bench: Bench, make: Maker, most: int, data: tuple, lags: int, draws: int, **asked: object
) -> list[str]:
    """`data` is the process and T."""
    samples = draw(*data, bench.rounds)
    methods = (one(lags=lags, draws=draws) for one in (make, mc.Bootstrap))
    own, plain = bench.times(*(inferring(samples, method, **asked) for method in methods))
    return [ms(own), spread(own / plain), str(most), verdict(np.median(own / plain) <= most)]


def targets(bench: Bench) -> None:
    rows, row = {}, partial(partial, _target, bench)
    for name, make, most in (
        ("Pope's correction", POPE, 6),
        ("percentile-t", STUDENTIZED, 5),
        ("projections, robust percentile-t", ROBUST_PROJECTION, 25),
    ):
        for k, lags in (2, 8), (3, 4), (4, 8), (5, 4):
            rows[f"{name}, K={k} p={lags}"] = row(make, most, (long_memory(k), 250), lags, 2000)
    one_path = {"price": mc.IRF("cholesky", unit=True, responses=[6], shocks=[0])}
    for lags in 12, 18:
        rows[f"projections, classical percentile-t, one response, K=7 p={lags} T=720"] = row(
            CLASSICAL_PROJECTION,
            7,
            (short_memory(7), 720),
            lags,
            1000,
            targets=one_path,
            horizons=range(51),
        )
    for draws in 40, 500:
        label = f"Kilian's correction, persistent, K=7 p=13 T=480, {draws} draws"
        rows[label] = row(_kilian, 5, (persistent(7), 480), 13, draws)
    bench.table(["method", "ms", "over the plain bootstrap", "at most", "met"], rows)


def _growth(bench: Bench, make: Maker, has_draws: bool = True) -> list[str]:
    def call(periods: int = 250, draws: int = 500, last: int = 20) -> Callable[[int], object]:
        method = make(lags=4, **({"draws": draws} if has_draws else {}))
        samples = draw(long_memory(3), periods, bench.rounds)
        return inferring(samples, method, horizons=range(last + 1))

    # So many horizons need a long sample, at least for a projection.
    calls = [call(), call(periods=2500), call(periods=500), call(periods=500, last=200)]
    base, longer, near, far, *more = bench.times(*calls, *[call(draws=5000)] * has_draws)
    by_draws = figure(np.median(more[0] / base)) if more else ""
    return [ms(base), figure(np.median(longer / base)), by_draws, figure(np.median(far / near))]


def growth(bench: Bench) -> None:
    row = partial(partial, _growth, bench)
    rows = {
        "plain bootstrap": row(mc.Bootstrap),
        "Pope's correction": row(POPE),
        "percentile-t": row(STUDENTIZED),
        "projections, robust percentile-t": row(ROBUST_PROJECTION),
        "Delta": row(mc.Delta, False),
        "LocalProjection": row(mc.LocalProjection, False),
    }
    header = "ms", "at ten times T", "at ten times the draws", "at ten times the horizons"
    bench.table(["K=3 p=4 T=250, 500 draws", *header], rows)
    studies.growth(bench)


def _over_plain(bench: Bench, samples: list[np.ndarray], methods: dict[str, object]) -> None:
    def row(method: object) -> list[str]:
        calls = inferring(samples, method), inferring(samples, mc.Bootstrap(lags=8))
        return [spread(np.divide(*bench.times(*calls)))]

    rows = {name: partial(row, method) for name, method in methods.items()}
    bench.table(["K=2 p=8 T=250", "over the plain bootstrap"], rows)


def schemes(bench: Bench) -> None:
    variants = {
        "gaussian": {"resample": "gaussian"},
        **{f"wild, {w}": {"resample": mc.Wild(w)} for w in ("normal", "rademacher", "mammen")},
        "wild block": {"resample": mc.Wild(length=10)},
        "moving block": {"resample": mc.MovingBlock(10)},
        "stationary": {"resample": mc.Stationary(10)},
        "fixed design": {"regressors": "fixed"},
        "pairs": {"resample": "pairs"},
        **{rule: {"interval": rule} for rule in ("hall", "bc", "bca")},
        "percentile-t with robust errors": {"interval": "percentile-t", "variance": "robust"},
        "sup-t": {"band": "sup-t"},
    }
    methods = {name: mc.Bootstrap(lags=8, **options) for name, options in variants.items()}
    methods["posterior, sup-t"] = mc.Posterior(lags=8, band="sup-t")
    _over_plain(bench, draw(long_memory(2), 250, bench.rounds), methods)


def parts(bench: Bench) -> None:
    """Users' functions that return at once, so that only the time outside them counts."""
    (y,), rng = draw(long_memory(2), 250, 1), np.random.default_rng(0)
    fit = mc.fit_var(y, lags=8)
    shocks = fit.residuals[rng.integers(fit.n, size=(2000, fit.n))]
    bias = np.full((2000, 8, 2, 2), -1e-3)

    def by_hand(y: np.ndarray, query: mc.Query, rng: np.random.Generator) -> tuple:
        fits = mc.fit_var(mc.fit_var(y, lags=8).simulate(shocks), lags=8)
        draws = query.target(fits.ma(20), fits.cov)
        return tuple(np.quantile(draws, [0.05, 0.95], axis=0))

    methods = {
        "a scheme": mc.Bootstrap(lags=8, resample=lambda residuals, draws, rng: shocks),
        "a correction": mc.Bootstrap(lags=8, bias=lambda fits: bias[: len(fits.ar)]),
        "a rule": mc.Bootstrap(lags=8, interval=lambda s, _: (s.quantile(0.05), s.quantile(0.95))),
        "a bootstrap from the building blocks, with NumPy's quantiles": by_hand,
    }
    _over_plain(bench, [y] * bench.rounds, methods)


def estimators(bench: Bench) -> None:
    """Functions that only call a built-in, beside the built-in bootstrap of the same estimator."""
    options = {"lags": 4, "augment": 1, "variance": "robust"}
    projection, var = mc.LocalProjection(**options), mc.Delta(lags=4)
    studentized = mc.LocalProjection(**options, interval="percentile-t")
    same_world = partial(
        mc.Bootstrap, lags=4, interval="percentile-t", resample=mc.Wild(), bias="pope"
    )
    samples = draw(long_memory(4), 250, bench.rounds)

    def row(own: object, built_in: object, most: float) -> list[str]:
        mine, theirs = bench.times(inferring(samples, own), inferring(samples, built_in))
        ratio = mine / theirs
        return [ms(mine), spread(ratio), str(most), verdict(np.median(ratio) <= most)]

    rows = {
        "a function that calls LP.estimates, over the percentile-t projection": partial(
            row, same_world(estimator=lambda y, q: projection.estimates(y, q)), studentized, 1.3
        ),
        "a function that calls VAR.estimates, over the plain bootstrap": partial(
            row,
            mc.Bootstrap(lags=4, estimator=lambda y, q: var.estimates(y, q).estimate),
            mc.Bootstrap(lags=4),
            2,
        ),
    }
    bench.table(["K=4 p=4 T=250", "ms", "ratio", "at most", "met"], rows)

"""An estimator, a prior and a target from outside the package, through every source."""

import numpy as np
import pytest
import xarray as xr
from conftest import COV, KILIAN, ROOT, run, sample, small_design
from numpy.testing import assert_allclose
from outside.forecast_errors import ForecastError
from outside.ridge import Ridge
from outside.stable_prior import Stable

import mcstudy as mc

Y, CHOLESKY = sample(), mc.IRF("cholesky")
LP = mc.LocalProjection(lags=1, augment=1, variance="robust")


def answer(method, y=Y, target=CHOLESKY):
    return mc.infer(y, method, targets={"t": target}, horizons=range(4))


@pytest.mark.parametrize(
    "path", sorted((ROOT / "tests/outside").glob("*.py")), ids=lambda x: x.name
)
def test_each_takes_under_sixty_lines(path):
    assert len(path.read_text().splitlines()) < 60


@pytest.mark.parametrize(
    "kind, options",
    [
        (mc.PointEstimate, {}),
        (mc.Delta, {"band": "bonferroni"}),
        (mc.Bootstrap, {"lags": 1, "draws": 50, "interval": "hall"}),
        (mc.Bootstrap, {"lags": 1, "draws": 50, "interval": "percentile-t"}),
        (mc.Bootstrap, {"lags": 1, "draws": 200, "band": "sup-t"}),
    ],
)
def test_the_estimator_without_its_penalty_is_the_var(kind, options):
    found = answer(kind(estimator=Ridge(), **options))
    xr.testing.assert_allclose(found, answer(kind(**options | {"lags": 1})), atol=1e-9)
    shrunk = answer(kind(estimator=Ridge(penalty=200), **options))
    assert shrunk.attrs["penalty_share"] == 0.5
    assert (abs(shrunk["estimate"]) < abs(found["estimate"])).sel(horizon=3, shock="y1").all()


def test_the_prior_cuts_off_the_flat_posterior():
    y = mc.AR(ar=[0.97]).simulate(60, np.random.default_rng(0))
    flat, cut = (
        mc.distribution(
            y, mc.Posterior(lags=1, draws=n, prior=prior), target=mc.IRF(), horizons=[1]
        )
        for n, prior in ((3000, None), (300, Stable(largest_root=0.95)))
    )
    slopes = flat.draws.ravel()
    assert slopes.max() > 1
    assert_allclose(cut.draws.ravel(), slopes[slopes < 0.95][:300])


@pytest.mark.parametrize("options", [{"interval": "hpd"}, {"band": "sims-zha"}, {"seasons": 4}])
def test_the_prior_serves_every_rule_and_band(options):
    found, flat = (answer(mc.Posterior(lags=2, prior=x, **options)) for x in (Stable(), None))
    assert found.attrs["accepted"] == 1
    assert_allclose(found["upper"], flat["upper"], atol=0.03)


def test_what_needs_a_conjugate_prior_is_refused():
    with pytest.raises(mc.InputError, match=r"credible-set.*prior=Stable"):
        mc.Posterior(lags=1, prior=Stable(), band="credible-set")
    with pytest.raises(mc.InputError, match=r"prior=Stable\(\) makes no Forecast"):
        answer(mc.Posterior(lags=1, prior=Stable()), target=mc.Forecast())
    with pytest.raises(mc.InputError, match=r"prior=Stable\(\) gives no historical"):
        mc.historical_decomposition(Y, mc.Posterior(lags=1, prior=Stable()))


@pytest.mark.filterwarnings("ignore:draws=")
def test_all_three_run_in_a_study_through_every_source(tmp_path):
    methods = {
        "point": mc.PointEstimate(lags=1),
        "delta": mc.Delta(lags=1),
        "projection": LP,
        "bootstrap": mc.Bootstrap(lags=1, draws=99, interval="percentile-t"),
        "subsampling": mc.Subsampling(lags=1, length=60),
        "posterior": mc.Posterior(lags=1, draws=99, prior=Stable()),
        "ridge": mc.Bootstrap(lags=1, draws=99, estimator=Ridge(penalty=1)),
        "lent": mc.Bootstrap(lags=1, draws=99, estimator=LP, interval="hall"),
    }
    asked = {"dgp": mc.VAR(ar=KILIAN, cov=COV), "grid": {"T": [600]}, "horizons": [0, 1]}
    design = small_design(methods=methods, targets={"t": ForecastError()}, replications=40, **asked)
    study = run(design, tmp_path)
    summary = study.summary().sel(level=0.9)
    # At horizon 1 the variances are 1 + 0.25, and 1 + 0.25 (1 + 1 + 2 * 0.3).
    assert_allclose(summary["truth"].squeeze(), np.sqrt([[1, 1], [1.25, 1.65]]))
    assert (abs(summary["bias"]) < 0.03).all()
    coverage = summary["coverage"].drop_sel(method_name="point").mean(["horizon", "response"])
    assert (coverage > 0.9 - 3 * np.sqrt(0.09 / 40)).all()
    paragraph = " ".join(study.report().read_text().split())
    for words in ("deviations of forecast errors", "a ridge VAR", "flat on stable VARs"):
        assert words in paragraph

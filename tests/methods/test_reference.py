"""Known values for real data, which are not part of the project."""

import numpy as np
import pandas as pd
import pytest
from conftest import DATA, bootstrap_world
from numpy.testing import assert_allclose

import mcstudy as mc

pytestmark = pytest.mark.reference


def read(name):
    return pd.read_csv(DATA / name, index_col=0)


def test_oil_var_and_its_pope_correction():
    y, known = read("kilian2009_oil.csv"), read("kl2017_oil_pope_coefs.csv")
    impact = [[1.5617, 0, 0], [0.0735, 4.0588, 0], [-0.0044, 0.0047, 0.0594]]
    assert_allclose(np.linalg.cholesky(mc.fit_var(y, lags=24).cov), impact, atol=5e-5)
    world = bootstrap_world(y.to_numpy(), 24, bias="pope")
    assert_allclose(world.model.slopes.ravel(), known["ols"], atol=1e-9)
    assert_allclose(world.slopes.ravel(), known["pope_corrected"], atol=1e-9)
    assert world.model.notes["correction_share"] == 0.88


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("efron_percentile", {}),
        ("hall_percentile", {"interval": "hall"}),
        ("kilian_bias_adjusted", {"bias": "pope"}),
    ],
)
def test_oil_bands(name, options):
    y, known = read("kilian2009_oil.csv"), read("kl2017_oil_bands.csv").loc[name]
    method, target = (
        mc.Bootstrap(lags=24, rescale=False, **options),
        mc.IRF("cholesky", cumulative=[0]),
    )
    result = mc.infer(y, method, targets={"t": target}, horizons=range(16), levels=[0.95]).squeeze()
    at = known["h"], known["response"].map(list(y).index), known["shock"] - 1
    if not options:
        assert_allclose(result["estimate"].values[at], known["irf"], atol=1e-10)
    # A 2.5% quantile of 2,000 normal draws has a standard error of 1.5% of the interval's width.
    width = (known["upper95"] - known["lower95"]).to_numpy()
    gaps = np.array([result[end].values[at] - known[f"{end}95"] for end in ("lower", "upper")])
    gaps = gaps[:, width > 0] / width[width > 0] / (np.sqrt(2) * 0.0152)
    assert np.sqrt(np.mean(gaps**2)) < 1.5
    assert np.abs(gaps).max() < 4.5


def test_great_ratios():
    y = read("kpsw1991.csv")
    fit = mc.fit_vecm(y, lags=4, rank=2, deterministic="restricted-trend", information="observed")
    assert fit.log_likelihood == pytest.approx(1552.131, abs=5e-4)
    assert_allclose(fit.beta[2], [-1.0277, -1.0458], atol=5e-5)
    assert_allclose(fit.beta_se[2], [0.27, 0.13], atol=5e-3)
    assert_allclose(fit.restricted, [0.00017, -0.00008], atol=5e-6)
    assert (abs(fit.restricted_se - [0.0011, 0.00054]) <= [5e-5, 5e-6]).all()
    ratios = [[1, 0], [0, 1], [-1, -1], [0, 0]]
    known = mc.fit_vecm(y, lags=4, beta=ratios, deterministic="restricted-trend")
    assert known.log_likelihood == pytest.approx(1548.8, abs=0.05)
    assert known.lr_test[:2] == (pytest.approx(6.74, abs=5e-3), 4)


def test_attached_tables_are_the_printed_ones():
    ours, printed = (
        pd.DataFrame(mc.load_design("bkp2014-tables").published.table),
        pd.read_csv(DATA / "bkp2014_tables.csv"),
    )
    printed["key"] = printed.apply(
        lambda r: f"{r.table} {r.method}{r.lags} y{r.shock} y{r.response} {r.horizon}", axis=1
    )
    ours["key"] = ours.apply(
        lambda r: f"{r.table[6]} {r.method_name} {r.response} {r.shock} {r.horizon}", axis=1
    )
    assert dict(zip(ours["key"], ours["coverage"], strict=True)) == dict(
        zip(printed["key"], printed["coverage"], strict=True)
    )

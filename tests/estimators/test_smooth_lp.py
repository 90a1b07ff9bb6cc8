"""SmoothLP against the authors' output, and against a plain NumPy version of its definition."""

from dataclasses import replace

import hypothesis
import hypothesis.strategies as st
import numpy as np
import pandas as pd
import pytest
from conftest import COV, DATA, KILIAN, coverage_of, near_nominal, sample
from numpy.testing import assert_allclose

import mcstudy as mc
from mcstudy.applied import spelling
from mcstudy.methods.estimators import smooth_lp

pytestmark = pytest.mark.filterwarnings("ignore:cross-validation mostly")
BASELINES = DATA.parent / "studies" / "baselines"
UNIT = mc.IRF("cholesky", unit=True)


def path_of(response, shock, **options):
    return mc.IRF("cholesky", unit=True, responses=[response], shocks=[shock], **options)


def query(target, last):
    return mc.Query(target=target, horizons=np.arange(last + 1), level=0.9)


def twin(y, response, shock, lags, last, grid):
    """The cross-validation scores, and for the best penalty the estimates and their covariance."""
    n = len(y) - lags
    past = [y[lags - lag : len(y) - lag] for lag in range(1, lags + 1)]
    w, x, out = (
        np.column_stack([np.ones(n), *past, y[lags:, :shock]]),
        y[lags:, shock],
        y[lags:, response],
    )
    splines = sum(c * np.eye(last + 1, last + 4, j) for j, c in enumerate([1 / 6, 4 / 6, 1 / 6]))
    differences = np.diff(np.eye(last + 4), 3, axis=0)

    def fit(rows):
        pairs = [
            np.column_stack([out[rows][h:], x[rows][: len(rows) - h]]) for h in range(last + 1)
        ]
        slopes = [np.linalg.lstsq(w[rows][: len(one)], one)[0] for one in pairs]
        left = [one - w[rows][: len(one)] @ b for one, b in zip(pairs, slopes, strict=True)]
        return slopes, left, *np.array([one[:, 1] @ one for one in left]).T

    def smoother(s, k):
        stacked = np.vstack([np.sqrt(s)[:, None] * splines, np.sqrt(k) * differences])
        return splines @ np.linalg.pinv(stacked, rcond=1e-14)[:, : last + 1] / np.sqrt(s)

    scores, dates = np.zeros(len(grid)), np.arange(n)
    for fold in range(1, 6):
        held = np.ceil(5 * (dates + 1) / n) == fold
        slopes, _, c, s = fit(dates[~held])
        for j, k in enumerate(grid):
            errors = []
            for h, b in enumerate(smoother(s, k) @ c):
                t = dates[held & (dates >= h)]
                errors.extend(
                    (np.column_stack([out[t], x[t - h]]) - w[t - h] @ slopes[h]) @ [1, -b]
                )
            scores[j] += np.mean(np.square(errors)) / 5
    _, left, c, s = fit(dates)
    b = (m := smoother(s, grid[scores.argmin()])) @ c
    q = np.array(
        [(e[:, 1] * (e[:, 0] - b[h] * e[:, 1]))[: n - last - 2] for h, e in enumerate(left)]
    )
    bartlett = np.maximum(1 - abs(np.subtract.outer(*[np.arange(q.shape[1])] * 2)) / (last + 1), 0)
    return scores, b, m @ q @ bartlett @ q.T @ m


@pytest.mark.reference
def test_it_equals_the_authors_output():
    y, target = pd.read_csv(BASELINES / "data_levels.csv").to_numpy(), path_of(2, 0)
    known, scores = (
        pd.read_csv(BASELINES / "penlp_output.csv"),
        pd.read_csv(BASELINES / "penlp_cv.csv"),
    )
    for suffix, factor in (("", 1), ("_undersmoothed", 0.1)):
        found = mc.infer(y, mc.SmoothLP(undersmooth=factor), targets={"t": target}).squeeze()
        assert found.attrs["penalty"] == pytest.approx(50)
        assert_allclose(found["estimate"], known[f"estimate{suffix}"], rtol=0, atol=1e-9)
        se = (found["upper"] - found["estimate"]) / 1.6448536269514722
        assert_allclose(se, known[f"se{suffix}"], rtol=0, atol=1e-9)
    assert_allclose(grid := smooth_lp.candidates(len(y)), scores["penalty"])
    moments = mc.SmoothLP()._moments(y[None], target.frame(6), 0, 20, with_errors=False)
    assert_allclose(
        smooth_lp.cross_validation(moments, grid).ravel(), scores["cv_score"], rtol=1e-10
    )


@hypothesis.settings(max_examples=12)
@hypothesis.given(
    *(st.integers(*ends) for ends in [(0, 99), (50, 83), (0, 2), (0, 2), (0, 2), (1, 9)])
)
def test_it_equals_its_definition(seed, periods, response, shock, lags, last):
    y, grid = sample(3, periods, seed), smooth_lp.candidates(periods)
    scores, path, cov = twin(y, response, shock, lags, last, grid)
    method, target = mc.SmoothLP(lags=lags), path_of(response, shock)
    moments = method._moments(y[None], target.frame(3), shock, last, with_errors=False)
    assert_allclose(smooth_lp.cross_validation(moments, grid).ravel(), scores, rtol=1e-7)
    found = method.estimates(y, query(UNIT, last))
    assert_allclose(found.estimate[0, :, response, shock], path, atol=1e-7)
    assert_allclose(found.se[0, :, response, shock] ** 2, cov.diagonal(), atol=1e-8)
    summed = method.estimates(y, query(path_of(response, shock, cumulative=True, size=-2), last))
    assert_allclose(summed.estimate.ravel(), -2 * path.cumsum(), atol=1e-6)
    assert_allclose(summed.se.ravel() ** 2, 4 * cov.cumsum(0).cumsum(1).diagonal(), atol=1e-7)


def test_no_penalty_is_the_direct_projection_and_a_large_one_a_quadratic():
    y, asked = sample(3), query(UNIT, 8)
    direct = mc.LocalProjection(lags=2, augment=1, regression="direct").estimates(y, asked)
    assert_allclose(
        mc.SmoothLP(lags=2, penalty=0).estimates(y, asked).estimate, direct.estimate, atol=1e-10
    )
    smooth = mc.SmoothLP(lags=2, penalty=1e14).estimates(y, asked).estimate
    assert_allclose(np.diff(smooth, 3, axis=1), 0, atol=1e-9)


def test_a_batch_is_its_samples_alone_and_a_bootstrap_keeps_the_samples_penalty():
    batch, method = np.array([sample(2, 90, seed) for seed in range(18)]), mc.SmoothLP(lags=1)
    batch[3, :, 1], batch[4, 7, 0] = 2 * batch[3, :, 0], np.nan
    found, target = method.estimates(batch, query(UNIT, 6)), path_of(1, 0)
    assert np.isnan(found.estimate[3:5]).all() and np.isnan(found.se[3:5]).all()
    assert_allclose(found.se[17], method.estimates(batch[17], query(UNIT, 6)).se[0])
    penalty = mc.infer(batch[0], method, targets={"t": target}).attrs["penalty"]
    bootstraps = (
        mc.Bootstrap(lags=2, draws=20, estimator=x)
        for x in (method, replace(method, penalty=penalty))
    )
    assert_allclose(*(mc.distribution(batch[0], one, target=target).draws for one in bootstraps))


def test_an_undersmoothed_interval_covers_in_a_long_sample():
    method, process = (
        mc.Delta(estimator=mc.SmoothLP(lags=1, undersmooth=0.1)),
        mc.VAR(ar=KILIAN, cov=COV),
    )
    assert near_nominal(
        coverage_of(process, method, 1000, 200, path_of(1, 0), horizons=range(9)).mean(), 200
    )


def test_a_penalty_at_the_edge_is_reported():
    y = sample() * [1e-7, 1]  # so small a shock that every candidate gives a quadratic
    with pytest.warns(UserWarning, match="rescale its variable"):
        assert (
            mc.infer(y, mc.SmoothLP(), targets={"t": path_of(1, 0)}).attrs["penalty_at_edge"] == 1
        )


@pytest.mark.parametrize(
    "make, words",
    [
        (lambda: mc.SmoothLP(penalty="CV"), "Or give a number"),
        (lambda: mc.SmoothLP(penalty=-1), "0 or more"),
        (lambda: mc.SmoothLP(undersmooth=0), "above 0"),
        (lambda: mc.infer(sample(), mc.SmoothLP()), "unit=True"),
        (lambda: mc.infer(sample(periods=45), mc.SmoothLP(), targets={"t": UNIT}), "at least 46"),
        (lambda: mc.infer(sample()[:, [0, 1, 0]], mc.SmoothLP(), targets={"t": UNIT}), "collinear"),
        (
            lambda: mc.infer(
                np.c_[sample(), np.arange(200) == 50], mc.SmoothLP(), targets={"t": UNIT}
            ),
            "five folds",
        ),
    ],
)
def test_refusals(make, words):
    with pytest.raises(mc.InputError, match=words):
        make()


@pytest.mark.parametrize("options, last", [({"penalty": 0}, 8), ({}, 2)])
def test_an_impact_that_is_not_smoothed_is_exact_and_no_edge_is_reported(options, last):
    found = mc.infer(sample(), mc.SmoothLP(**options), targets={"t": UNIT}, horizons=[0, last])
    for name in ("lower", "estimate", "upper"):
        assert found[name].squeeze().values[0, 0].tolist() == [1, 0]
    assert not found.attrs.get("penalty_at_edge")


def test_the_penalty_of_several_targets_is_their_median():
    targets = {"a": path_of(1, 0), "b": path_of(0, 0), "c": path_of(1, 1)}
    alone = [mc.infer(sample(), mc.SmoothLP(), targets={"t": one}) for one in targets.values()]
    penalties = [one.attrs["penalty"] for one in alone]
    assert len(set(penalties)) > 1
    assert mc.infer(sample(), mc.SmoothLP(), targets=targets).attrs["penalty"] == np.median(
        penalties
    )


def test_the_commands_lags_reach_an_estimator_or_are_refused():
    with pytest.raises(mc.InputError, match="Keep one"):
        spelling.parse("SmoothLP(lags=3)", {"lags": 2})
    inside = spelling.parse("Bootstrap(estimator=LocalProjection())", {"lags": 2, "draws": 99})
    assert inside == mc.Bootstrap(lags=2, draws=99, estimator=mc.LocalProjection(lags=2))

"""Schemes whose draws are not what they seem."""

import warnings

import numpy as np
import pytest
from conftest import run, sample, small_design

import mcstudy as mc
from mcstudy.methods.schemes.variety import has_long_blocks

Y = sample(periods=100)
USERS = [
    lambda scheme: mc.Bootstrap(lags=1, draws=64, resample=scheme),
    lambda scheme: mc.LocalProjection(lags=2, draws=64, interval="hall", resample=scheme),
    lambda scheme: mc.GrangerTest(lags=1, draws=64, resample=scheme),
]


def infer(method):
    return mc.infer(Y, method, targets={"t": mc.IRF()}, horizons=[1])


def rows(u, draws, rng):
    return u[rng.integers(len(u), size=(draws, len(u)))]


@pytest.mark.parametrize("method", USERS)
@pytest.mark.parametrize(
    "scheme, fault",
    [
        (lambda u, draws, rng: rows(u, 1, rng).repeat(draws, 0), "the same shocks for every"),
        (lambda u, draws, rng: np.resize(rows(u, 10, rng), (draws, *u.shape)), "only 10 different"),
        (lambda u, draws, rng: u * rng.normal(size=(draws, 1, 1)), "multiples or mixtures"),
        (lambda u, draws, rng: rows(u, draws, rng)[:, :1] + 0 * u, "multiples or mixtures"),
    ],
)
def test_draws_that_hardly_differ_are_refused(method, scheme, fault):
    with pytest.raises(mc.InputError, match=fault):
        infer(method(scheme))


@pytest.mark.parametrize("method", USERS)
def test_a_scheme_that_seeds_itself_warns(method):
    with pytest.warns(UserWarning, match="ignores its `rng`"):
        infer(method(lambda u, draws, rng: rows(u, draws, np.random.default_rng(0))))


@pytest.mark.parametrize(
    "scheme",
    [
        lambda u, draws, rng: rows(u, draws, rng.spawn(1)[0]),
        lambda u, draws, rng: np.concatenate([half := rows(u, draws // 2, rng), -half]),
        lambda u, draws, rng: mc.Wild("rademacher", length=16)(u, draws, rng),
        mc.MovingBlock(16),
    ],
)
@pytest.mark.parametrize("method", USERS)
def test_sound_schemes_pass_in_silence(method, scheme):
    with warnings.catch_warnings(action="error"):
        infer(method(scheme))


@pytest.mark.parametrize("scheme", [mc.MovingBlock(17), mc.Stationary(50), mc.Wild(length=90)])
@pytest.mark.parametrize("method", USERS)
def test_long_blocks_warn(method, scheme):
    with pytest.warns(UserWarning, match="fewer than six separate blocks in 100 dates"):
        infer(method(scheme))


def own(scheme):
    """A built-in scheme whose length cannot be seen."""

    def shocks(u, draws, rng):
        with warnings.catch_warnings(action="ignore"):
            return scheme(u, draws, rng)

    return shocks


def rolled(u, draws, rng):
    return np.array([np.roll(u, rng.integers(len(u)), 0) for _ in range(draws)])


@pytest.mark.parametrize(
    "scheme", [rolled, *map(own, [mc.MovingBlock(70), mc.MovingBlock(90), mc.Stationary(70)])]
)
@pytest.mark.parametrize("method", USERS)
def test_long_blocks_of_a_users_own_warn(method, scheme):
    with pytest.warns(UserWarning, match="keeps runs of about a third of the 100 dates"):
        infer(method(scheme))


@pytest.mark.parametrize("k", [1, 3])
@pytest.mark.parametrize("n", [30, 100, 600])
def test_short_blocks_are_not_taken_for_long_ones_under_heavy_tails(n, k):
    rng = np.random.default_rng(0)
    sound = [rows, mc.Wild(), mc.Wild("mammen"), mc.MovingBlock(n // 6), mc.Stationary(n / 10)]
    sound += [mc.Wild(weights, length=n // 6) for weights in ("normal", "rademacher", "mammen")]
    sound.append(lambda u, draws, rng: np.array([rng.permutation(u) for _ in range(draws)]))
    for _ in range(5):
        u = rng.standard_t(2, size=(n, k))
        u -= u.mean(axis=0)
        assert not any(has_long_blocks(scheme(u, 64, rng), u) for scheme in sound)
        assert has_long_blocks(rolled(u, 64, rng), u)


def test_long_blocks_warn_by_every_way_in(tmp_path):
    method = mc.Bootstrap(lags=1, draws=20, resample=mc.BlocksOfBlocks(40))
    query = mc.Query(target=mc.IRF(), horizons=np.arange(2), level=0.9)
    for call in (
        lambda: mc.distribution(Y, method),
        lambda: method(Y, query, np.random.default_rng(0)),
        lambda: mc.MovingBlock(40)(Y, 5, np.random.default_rng(0)),
    ):
        with pytest.warns(UserWarning, match="fewer than six"):
            call()
    design = small_design(methods={"long": method}, grid={"T": [100, 300], "beta": [0.5]})
    with pytest.warns(UserWarning, match=r"T=100.*'long'.*fewer than six"):
        run(design, tmp_path)

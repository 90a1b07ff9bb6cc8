"""A user's part that is not what it seems gets the right answer, a refusal or a kept warning."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from conftest import KILIAN, limits, run
from scipy import stats
from scipy.signal import lfilter
from support import Noise, exact, noise_design

import mcstudy as mc
from mcstudy.design import grid
from mcstudy.engine import cautions
from mcstudy.job import contract, seeding, sharing
from mcstudy.job.preparation import prepare
from mcstudy.methods import plugin
from mcstudy.store import manifest

pytestmark = pytest.mark.filterwarnings("error")
RHO = {"T": [60], "rho": [0.2, 0.5, 0.8]}


def design(dgp, methods=None, **changes):
    settings = {"grid": {"T": [60]}, "horizons": [1], "replications": 4} | changes
    return mc.Design(name="a", dgp=dgp, methods=methods or {"m": first}, **settings)


def first(y, query, rng):
    centre = np.full((len(query.horizons), y.shape[1], y.shape[1]), y[-1, 0])
    return centre - 1, centre + 1


def said(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action()
    return [str(one.message) for one in caught]


def kept(folder):
    return cautions.kept(folder, manifest.read(folder))


def as_released(folder):
    study = manifest.read(folder)
    del study["checks"]
    (folder / manifest.NAME).write_text(json.dumps(study))


class Ar1:
    cov = np.eye(1)

    def __init__(self, slopes):
        self.slopes = slopes

    def simulate(self, T, rng):
        return lfilter([1], [1, -self.slopes[0]], rng.normal(size=T + 100))[100:, None]

    def ma(self, horizon):
        return (self.slopes[0] ** np.arange(horizon + 1))[:, None, None]


def fresh(rho):
    return Ar1([rho])


def sharing_its(what):
    one = Ar1(np.zeros(1) if what == "array" else [0.0])

    def dgp(rho):
        one.slopes[0] = rho
        return one if what == "object" else Ar1(one.slopes)

    return dgp


@pytest.mark.parametrize("what", ["object", "array", "list"])
def test_cells_that_share_an_object_each_get_their_own(what, tmp_path):
    methods = {"m": mc.ByCell(lambda shift: lambda y, query, rng: first(y + shift, query, rng))}
    settings = {"methods": methods, "grid": {"shift": [1, 2], **RHO}}
    got = run(design(sharing_its(what), **settings), tmp_path / "got")
    right = run(design(fresh, **settings), tmp_path / "right")
    assert limits(got).identical(limits(right))
    assert got.summary()["truth"].equals(right.summary()["truth"])


def test_results_spoilt_by_sharing_are_recomputed_and_never_return(tmp_path, monkeypatch, capsys):
    with monkeypatch.context() as released:
        released.setattr(sharing.SharedState, "restore", lambda *_: set())
        released.setattr(sharing.SharedState, "check", lambda *_: None)
        wrong = run(design(sharing_its("object"), grid=RHO), tmp_path / "a")
    before, right = limits(wrong), limits(run(design(fresh, grid=RHO), tmp_path / "b"))
    assert not before.identical(right)
    for dgp in (sharing_its("object"), fresh):
        study = run(design(dgp, grid=RHO), tmp_path / "a")
        assert limits(study).identical(right)
        assert study.results.cells[2]["keys"] == wrong.results.cells[2]["keys"]
    assert capsys.readouterr().err.count(f"corrected ({sharing.CORRECTION}). So 8 ") == 1


def test_a_method_that_by_cell_reuses_gets_each_cells_value(tmp_path):
    class Wide:
        def __call__(self, y, query, rng):
            return np.full((1, 1, 1), -self.half), np.full((1, 1, 1), self.half)

    one = Wide()
    tuned = mc.ByCell(lambda half: setattr(one, "half", half) or one)
    study = run(design(Noise(), {"m": tuned}, grid={"T": [9], "half": [1, 2]}), tmp_path)
    assert study.summary()["mean_width"].squeeze().values.tolist() == [2, 4]


@pytest.mark.parametrize("reader", ["the process", "methods", "targets"])
def test_state_that_cannot_be_copied_is_refused(reader):
    state = {}

    class Reading(Noise):
        def simulate(self, T, rng):
            return state["rho"] * rng.normal(size=T)

    def dgp(rho):
        state["rho"] = rho
        return Reading() if reader == "the process" else fresh(rho)

    changes = {
        "methods": {"m": lambda y, query, rng: first(y + state["rho"], query, rng)},
        "targets": {"t": mc.Parameter(truth=lambda: state["rho"])},
    }
    own = {name: value for name, value in changes.items() if name == reader}
    with pytest.raises(mc.InputError, match=f"rho=.*: {reader}.* change from cell to cell"):
        prepare(design(dgp, grid=RHO, **own))


def test_a_cache_and_a_truth_that_is_read_in_time_are_left_alone():
    cache, buffer = {}, np.zeros(1)

    class Cached(Ar1):
        def ma(self, horizon):
            return cache.setdefault((self.slopes[0], horizon), super().ma(horizon))

    def truth(rho):
        buffer[0] = cache["last"]
        return buffer

    def dgp(rho):
        cache["last"] = rho
        return Cached([rho])

    targets = {"irf": mc.IRF(), "t": mc.Parameter(truth=truth)}
    job = prepare(design(dgp, grid=RHO | {"T": [50, 60]}, targets=targets))
    assert [cell.truth.ravel().tolist() for cell in job.cells] == [[x, x] for x in RHO["rho"]] * 2
    assert "shared" not in job.names


def test_a_truth_that_alters_its_process_is_refused():
    def truth(process):
        process.slopes[0] /= 2
        return 0

    with pytest.raises(mc.InputError, match="truth changes the process"):
        prepare(design(fresh, grid=RHO, targets={"t": mc.Parameter(truth=truth)}))


class Mine:
    def __init__(self, process):
        self.simulate, self.ma, self.cov = process.simulate, process.ma, process.cov


@pytest.mark.parametrize("wrap", [lambda process: process, Mine])
def test_a_process_that_is_not_invertible_gets_a_kept_warning(wrap, tmp_path):
    study = design(
        lambda theta: wrap(mc.ARFIMA(d=0, theta=[theta])),
        grid={"T": [60], "theta": [0.5, 1, 2, -1.1]},
    )
    (words,) = said(lambda: run(study, tmp_path))
    assert words.startswith("cell T=60, theta=2.0 and 1 more: the process: it is not invertible")
    assert "true value 2, where a VAR or a projection tends to 0.5," in words
    assert said(lambda: run(study, tmp_path)) == kept(tmp_path) == [words]
    run(replace(study, grid={"T": [60], "theta": [0.5, 1]}), tmp_path)
    assert not kept(tmp_path)


@pytest.mark.parametrize(
    ("target", "is_affected"),
    [
        (mc.IRF("cholesky"), True),
        (mc.FEVD(), True),
        (mc.IRF("cholesky", shocks=[0]), False),  # the first variable is an observed shock
        (mc.IV(instrument=0, scale=1), False),
        (mc.Parameter(truth=0), False),
        (mc.Forecast(), False),
    ],
    ids=repr,
)
def test_only_a_truth_that_depends_on_invertibility_is_warned_of(target, is_affected):
    process = mc.VARFIMA(d=0, theta=[[[0, 0], [0.7, 3]]], cov=[[1, 0.4], [0.4, 1]])
    found = said(lambda: prepare(design(process, targets={"t": target}, horizons=range(4))))
    assert len(found) == is_affected


class Seeded(Noise):
    def __init__(self, how):
        self.how = how

    def simulate(self, T, rng):
        if self.how == "own":
            return np.random.default_rng(7).normal(size=T)
        np.random.seed(7)
        return np.random.normal(size=T)


def jittered(y, query, rng):
    return first(y + rng.normal(), query, rng)


@pytest.mark.parametrize("how", ["own", "global"])
def test_a_process_that_seeds_itself_is_refused_in_any_cell(how, tmp_path, monkeypatch):
    study = design(lambda n_: Seeded(how) if n_ == 2 else Noise(), grid={"T": [9], "n_": [1, 2, 3]})
    with pytest.raises(mc.InputError, match="n_=2: the DGP gives the same sample"):
        run(study, tmp_path / "new")
    with monkeypatch.context() as released:
        released.setattr(seeding, "check_process", lambda *_: [])
        said(lambda: run(study, tmp_path / "old"))
    as_released(tmp_path / "old")
    with pytest.raises(mc.InputError, match="gives the same sample"):
        run(study, tmp_path / "old")


@pytest.mark.parametrize("is_seeded", [False, True])
def test_a_fixed_sample_that_may_be_meant_runs_with_a_warning(is_seeded, tmp_path):
    class Fixed:
        def simulate(self, T, rng):
            return np.zeros(T)

    method = {"m": lambda y, query, rng: (-1, rng.exponential())}
    study = design(
        Seeded("own") if is_seeded else Fixed(), method, targets={"t": mc.Parameter(truth=0)}
    )
    assert "the process: it gives the same sample" in said(lambda: run(study, tmp_path))[0]


def test_a_plugin_that_seeds_itself_gets_a_kept_warning(tmp_path):
    frozen = stats.norm()  # its attributes speak of seeds
    methods = {
        "plain": lambda y, query, rng: first(y + frozen.ppf(0.9), query, rng),
        "own": lambda y, query, rng: jittered(y, query, np.random.default_rng(7)),
        "drawn": lambda y, query, rng: jittered(y, query, np.random.default_rng(rng.integers(99))),
        "spawned": lambda y, query, rng: jittered(y, query, np.random.default_rng(rng.spawn(1)[0])),
    }
    (words,) = said(lambda: run(design(Noise(), methods), tmp_path))
    assert words.startswith("cell T=60: methods['own']: it sets a seed of its own")
    assert kept(tmp_path) == [words]


def test_a_seed_is_warned_of_only_if_the_method_that_gets_it_draws(tmp_path):
    def seeded(method):
        def limits(y, query, rng):
            found = mc.infer(y, method, horizons=query.horizons, seed=0)
            return found["lower"].values[0, 0], found["upper"].values[0, 0]

        return limits

    methods = {"delta": seeded(mc.Delta(lags=1)), "drawn": seeded(mc.Bootstrap(lags=1, draws=59))}
    (words,) = said(lambda: run(design(mc.AR(ar=[0.5]), methods), tmp_path))
    assert words.startswith("cell T=60: methods['drawn']: it sets a seed of its own")


@pytest.mark.parametrize(
    "flags", [[True, False], np.array([True, False]), pd.Series([True, False]), (np.True_, 0)]
)
def test_flags_are_not_taken_for_numbers(flags):
    makers = [
        *(
            lambda x, name=name: mc.IRF(**{name: x})
            for name in ("cumulative", "responses", "shocks")
        ),
        lambda x: mc.IV(instrument=1, scale=0, cumulative=x),
        lambda x: mc.Forecast(responses=x),
        lambda x: mc.Differences(variables=x),
    ]
    for make in makers:
        with pytest.raises(mc.InputError, match=r"cannot hold True or False.*write \[0\]"):
            make(flags)
    with pytest.raises(mc.InputError, match="whole number"):
        design(Noise(), horizons=flags)
    query, rng = mc.Query(target=mc.IRF(), horizons=flags, level=0.9), np.random.default_rng(0)
    with pytest.raises(mc.InputError, match="whole number"):
        mc.Delta(lags=1)(rng.normal(size=60), query, rng)


def test_other_flags_and_masks():
    assert mc.IRF(cumulative=np.True_) == mc.IRF(cumulative=True)
    for options in ({"relations": True}, {"responses": np.ma.array([0, 1], mask=[1, 0])}):
        with pytest.raises(mc.InputError):
            mc.IRF(**options)
    with pytest.raises(mc.InputError, match="list of True and False"):
        grid.match(np.array([False, True]), [0, 1, 2], "horizon")
    assert grid.match([False, True], [False, True], "flag") == [False, True]


def labelled(change):
    def method(y, query, rng):
        asked = {"targets": {"t": query.target}, "horizons": query.horizons}
        found = change(mc.infer(y, mc.Delta(lags=1), **asked).squeeze(("target", "level")))
        return found["lower"], found["upper"]

    return design(mc.VAR(ar=KILIAN), {"m": method, "delta": mc.Delta(lags=1)}, horizons=[1, 2])


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x.transpose("horizon", "shock", "response"),
        lambda x: x.transpose("response", "horizon", "shock"),
        lambda x: x.rename(response="impulse", shock="variable"),
        lambda x: x.assign_coords(horizon=[2, 3]).rename(horizon="h"),
        lambda x: x.sel(response=["y2", "y1"]),
        lambda x: x.sel(horizon=[2, 1]),
        lambda x: x.assign_coords(horizon=[0, 1]),
        lambda x: x.assign_coords(response=["gdp", "cpi"], shock=["cpi", "gdp"]),
    ],
)
def test_a_plugins_labels_must_agree_with_its_positions(change, tmp_path):
    with pytest.raises(mc.InputError, match=r"cell T=60: methods\['m'\]: `lower` .*`.values`"):
        run(labelled(change), tmp_path)


def test_labels_that_agree_pass_and_stored_ones_are_checked_once(tmp_path, monkeypatch):
    study = labelled(lambda x: x.assign_coords(shock=["supply", "demand"]))
    lower = limits(run(study, tmp_path / "a"))["lower"]
    assert np.array_equal(lower.sel(method_name="m"), lower.sel(method_name="delta"))
    as_released(tmp_path / "a")
    assert run(study, tmp_path / "a").results.manifest["checks"] == contract.REVISION

    wrong = labelled(lambda x: x.transpose("horizon", "shock", "response"))
    with monkeypatch.context() as released:
        released.setattr(plugin, "check_labels", lambda *_: None)
        run(wrong, tmp_path / "b")
    as_released(tmp_path / "b")
    with pytest.raises(mc.InputError, match="Transpose it"):
        run(wrong, tmp_path / "b")


def test_labels_under_other_names_or_from_a_smaller_fit_pass(tmp_path):
    def alone(y, query, rng):
        found = mc.infer(y[:, [1]], mc.Delta(lags=1), horizons=query.horizons)
        found = found.squeeze(("target", "level"))
        return found["lower"], found["upper"]

    def asking(shock):
        targets = {"t": mc.IRF(responses=[1], shocks=[shock])}
        return design(mc.VAR(ar=KILIAN), {"m": alone}, targets=targets)

    renamed = labelled(lambda x: x.rename(horizon="h", response="variable", shock="impulse"))
    assert run(renamed, tmp_path / "a").finished and run(asking(1), tmp_path / "b").finished
    with pytest.raises(mc.InputError, match="is labelled"):
        run(asking(0), tmp_path / "c")


@pytest.mark.parametrize("option", ["resample", "bias", "interval"])
def test_the_labels_of_a_methods_parts_must_agree_too(option):
    y = mc.VAR(ar=KILIAN).simulate(60, np.random.default_rng(0))

    def infer(change):
        def named(values, *dims):
            return change(xr.DataArray(values, dims=dims, coords={dims[-1]: ["y1", "y2"]}))

        parts = {
            "resample": lambda u, draws, rng: named(
                rng.choice(u, (draws, len(u))), "draw", "time", "variable"
            ),
            "bias": lambda fits: named(-fits.ar / 60, "fit", "lag", "equation", "variable"),
            "interval": lambda spread, level: [
                named(spread.quantile(p), "horizon", "response", "shock") for p in (0.05, 0.95)
            ],
        }
        return mc.infer(y, mc.Bootstrap(lags=1, draws=59, **{option: parts[option]}), horizons=[1])

    assert infer(lambda x: x).equals(infer(lambda x: x.values))
    with pytest.raises(mc.InputError, match=f"what {option}=.* is labelled"):
        infer(lambda x: x[..., ::-1])
    with pytest.raises(mc.InputError, match=f"{option}="):
        infer(lambda x: x.transpose(..., x.dims[-1], x.dims[-2]))


def test_labels_of_targets_truths_and_processes(tmp_path):
    var, names, swapped = mc.VAR(ar=KILIAN), ["gdp", "cpi"], ["horizon", "shock", "response"]

    def process(**parts):
        mine = Mine(var)
        vars(mine).update(parts)
        return mine

    def frame(columns):
        return lambda T, rng: pd.DataFrame(var.simulate(T, rng), columns=columns)

    cov = pd.DataFrame(var.cov, names, names)
    wrong = [
        {"targets": {"t": lambda ma, cov: xr.DataArray(ma, dims=swapped)}},
        {"targets": {"t": mc.Parameter(truth=lambda: pd.Series({2: 0.25, 1: 0.5}))}},
        {"dgp": process(ma=lambda horizon: xr.DataArray(var.ma(horizon), dims=swapped))},
        {"dgp": process(cov=cov.iloc[::-1, ::-1].set_axis(names, axis=1))},
        {"dgp": process(simulate=frame(["y2", "y1"]))},
        {"dgp": process(simulate=frame(names[::-1]), cov=cov)},
    ]
    for changes in wrong:
        with pytest.raises(mc.InputError, match=r"`\.values`"):
            run(design(**{"dgp": var, "horizons": [1, 2]} | changes), tmp_path)
    with pytest.raises(mc.InputError, match="Parameter: truth is labelled"):
        mc.Parameter(truth=pd.Series({2: 0.25, 1: 0.5}))
    assert run(design(process(simulate=frame(names), cov=cov)), tmp_path).finished


class Grumbling(Noise):
    def simulate(self, T, rng):
        if T > 10:
            warnings.warn("a long sample", stacklevel=1)
        return super().simulate(T, rng)


def noisy(y, query, rng):
    if y[0, 0] > 1:  # not in the contract check alone
        warnings.warn(f"a start of {y[0, 0]}", stacklevel=1)
    warnings.warn("for developers", DeprecationWarning, stacklevel=1)
    return exact(y, query, rng)


def test_warnings_in_replications_are_named_gathered_and_kept(tmp_path):
    study = noise_design({"noisy": noisy, "quiet": exact}, dgp=Grumbling(), grid={"T": [10, 20]})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for shard in range(2):
            run(study, tmp_path / str(shard), shard=(shard, 2))
    found = said(lambda: run(study, tmp_path / "a"))
    assert [words[:52] for words in sorted(found)] == [
        "cell T=10 and 1 more: methods['noisy']: a start of 1",
        "cell T=20: the process: a long sample",
    ]
    assert said(lambda: run(study, tmp_path / "a")) == kept(tmp_path / "a") == found
    cautions.carry([tmp_path / "0"], tmp_path / "1")
    assert sorted(x[:50] for x in kept(tmp_path / "1")) == sorted(x[:50] for x in found)
    mended = replace(study, methods={"quiet": exact})
    assert said(lambda: run(mended, tmp_path / "a")) == ["cell T=20: the process: a long sample"]


def test_many_kinds_of_warning_do_not_flood(tmp_path):
    def babbling(y, query, rng):
        warnings.warn("".join(rng.choice(list("abcdefgh"), 9)), stacklevel=1)
        return exact(y, query, rng)

    found = said(lambda: run(noise_design({"m": babbling}), tmp_path))
    assert len(found) == 6 and "other warnings too" in found[-1]


@pytest.mark.parametrize("model", [mc.CSS(), mc.LocalWhittle(p=0)], ids=repr)
def test_the_warning_of_an_edge_fits_a_point_estimate(model):
    (words,) = mc.PointEstimate(model=model).cautions({"edge_effect": 2}, 250, 1)
    assert "edge_effect" not in words  # a plug-in's summary has no such diagnostic
    assert "interval" not in words and ("CSS" in words) == isinstance(model, mc.CSS)


def test_a_script_whose_estimate_was_lost_gets_a_new_key(tmp_path):
    def made_of(outputs):
        (tmp_path / "mine.m").write_text(f"function {outputs} = mine(y, query)\nend\n")
        design = mc.Design(
            name="n",
            dgp=mc.AR(ar=[0.5]),
            grid={"T": [30]},
            methods={"m": mc.Script(tmp_path / "mine.m")},
        )
        return list(prepare(design).cells[0].made_of["m"].words)

    assert (made_of("varargout"), made_of("[lower, upper]")) == (["varargout-estimate"], [])


def test_a_default_seed_is_warned_of_only_if_the_method_draws(tmp_path):
    def unseeded(method):
        def limits(y, query, rng):
            found = mc.infer(y, method, targets={"t": query.target}, horizons=query.horizons)
            return found["lower"].values[0, 0], found["upper"].values[0, 0]

        return limits

    methods = {
        "idle": unseeded(mc.Delta(lags=1)),
        "draws": unseeded(mc.Bootstrap(lags=1, draws=99)),
    }
    (words,) = said(lambda: run(design(Noise(), methods), tmp_path))
    assert "methods['draws']: it leaves a built-in its default seed" in words

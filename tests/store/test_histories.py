"""Whatever a folder's history, its summary is that of a fresh run of today's design.

`python tests/store/test_histories.py MINUTES` goes on with new seeds for that long.
"""

import contextlib
import functools
import os
import shutil
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path
from unittest import mock

import hypothesis
import hypothesis.strategies as st
import xarray as xr
from hypothesis import stateful

import mcstudy as mc
from mcstudy.api.situation import assess
from mcstudy.store import files

DESIGN = """
import functools
from pathlib import Path

import numpy as np

import helper
import mcstudy as mc

HERE = Path(__file__).parent


@functools.cache
def rare():
    return float((HERE / "rare.txt").read_text())


def centre(y, query):
    return np.mean(y) if query.target_name == "slope" else np.median(y)


def plugin(y, query, rng):
    if y[1, 0] > 1.2:
        raise ValueError("too hard")
    half = {constant} * helper.width(y) * helper.ratio({keywords}) * len(query.horizons)
    notes = {{"high": y[0, 0]}} if y[0, 0] > 1 else {{}}
    return centre(y, query) - half, centre(y, query) + half, notes


def reader(y, query, rng):
    half = float((HERE / "usual.txt").read_text()) * (rare() if y[0, 0] > 0.5 else 1)
    return -half * query.level, half * query.level


def shaped(method):
    def as_the_target(y, query, rng):
        lower, upper, *rest = method(y, query, rng)
        shape = () if query.target_name in ("slope", "root") else (len(query.horizons), 2, 2)
        return np.full(shape, lower), np.full(shape, upper), *rest

    return as_the_target


METHODS = {{
    "plugin": shaped(plugin),
    "reader": shaped(reader),
    "set": mc.Delta(lags=1, band="wald"),
    "tuned": mc.ByCell(lambda p, null: mc.Delta(lags=p)),
}}
SLOPE = mc.Parameter(truth=lambda null: null + {truth}, estimate=lambda fits: fits.ar[:, 0, 0, 0])
TARGETS = {{"slope": SLOPE, "root": SLOPE, "cholesky": mc.IRF("cholesky")}}

design = mc.Design(
    name="history",
    dgp=lambda rho: mc.VAR(ar=[rho * np.eye(2)], cov=np.diag([1, {variance} / 3])),
    grid={{"T": {T}, "rho": {rho}, "p": {p}, "null": {null}}},
    methods={{name + {suffix!r}: METHODS[name] for name in {methods}}},
    targets={{name: TARGETS[name] for name in {targets}}},
    horizons={horizons},
    levels={levels},
    replications={replications},
    precision={precision},
    seed={seed},
)
"""
HELPER = """
def width(y):
    return {helper} * y.std()


def ratio(above, below):
    return above / below
"""
ALL = ("plugin", "reader", "set", "tuned")
CHOICES = {
    "constant": (0.5, 2.0),
    "helper": (1.0, 0.3),
    "keywords": ("above=1, below=2", "below=1, above=2"),
    "usual": (0.4, 3.0),
    "rare": (1.5, 0.1),
    "truth": (0, 0.25),
    "variance": (1e-11, 9e-11),
    "suffix": ("", "_renamed"),
    "methods": (ALL, ALL[::-1], ALL[::3], ALL[1:]),
    "targets": (("slope", "cholesky"), ("root", "cholesky"), ("cholesky", "slope"), ("slope",)),
    "T": ([30], [30, 40]),
    "rho": ([0.5], [0.2, 0.5]),
    "p": ([1], [1, 2]),
    "null": ([0.5, 0.9], [0.9]),
    "horizons": ([0, 1, 2], [1]),
    "levels": ([0.9], [0.5, 0.9]),
    "replications": (8, 3, 12),
    "precision": (None, 0.15),
    "seed": (1, 2),
}
EDITS = st.sampled_from([(name, x) for name, values in CHOICES.items() for x in values])


class Killed(BaseException):
    pass


def written(settings, folder):
    texts = {"design.py": DESIGN, "helper.py": HELPER, "usual.txt": "{usual}", "rare.txt": "{rare}"}
    for name, text in texts.items():
        (folder / name).write_text(text.format(**settings))
    return mc.load_design(folder / "design.py")


def numbers(study):
    return study.summary().drop_vars("seconds").drop_attrs()


def run(design, out, **options):
    return mc.run(design, out, workers=1, progress=False, **options)


@functools.lru_cache(maxsize=256)
def fresh(settings):
    with tempfile.TemporaryDirectory() as folder:
        return numbers(run(written(dict(settings), Path(folder)), Path(folder, "out")))


class History(stateful.RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.home = Path(tempfile.mkdtemp())
        self.folder, self.side = self.home / "out", self.home / "side"
        self.settings = {name: values[0] for name, values in CHOICES.items()}
        self.ever_run = {}

    @property
    def today(self):
        return tuple((name, str(value)) for name, value in self.settings.items())

    def start(self, out, **options):
        self.ever_run[self.today] = None
        design = written(self.settings, self.home)
        try:
            return run(design, out, **options)
        except mc.InputError as error:  # with no results in it, this may be anyone's folder
            assert "study.json is damaged" in str(error) or "holds something else" in str(error)
            assert not list(out.glob("blocks/*")) and not (out / "coverage.zarr").exists()
            shutil.rmtree(out)
            return run(design, out, **options)

    @stateful.initialize()
    def first_run(self):
        self.start(self.folder)

    @stateful.rule(edits=st.lists(EDITS, min_size=1, max_size=3), then=st.booleans())
    def edit(self, edits, then):
        self.settings |= dict(edits)
        if then:
            self.whole_run(prune=False)

    @stateful.rule(prune=st.booleans())
    def whole_run(self, prune):
        study = self.start(self.folder, prune=prune)
        for one in (study, mc.open(self.folder)):
            assert one.finished
            xr.testing.assert_identical(numbers(one), fresh(self.today))
        assert not assess(study.design, self.folder).work

    @stateful.rule(shard=st.integers(0, 2), aside=st.booleans())
    def shard(self, shard, aside):
        self.start(self.side if aside else self.folder, shard=(shard, 3))

    @stateful.rule()
    def one_cell(self):
        self.start(self.folder, where={"null": 0.9, "T": 30})

    @stateful.precondition(lambda self: self.side.exists())
    @stateful.rule(into_new=st.booleans())
    def merge(self, into_new):
        with contextlib.suppress(mc.InputError):
            if into_new:
                mc.merge([self.side, self.folder], self.home / "new")
                shutil.rmtree(self.folder)
                (self.home / "new").rename(self.folder)
            else:
                mc.merge([self.side], self.folder)

    @stateful.rule(writes=st.integers(0, 3))
    def kill(self, writes):
        left, publish = iter(range(writes)), files.publish

        def dying(source, target):
            if next(left, None) is None:
                raise Killed
            publish(source, target)

        with mock.patch.object(files, "publish", dying), contextlib.suppress(Killed):
            self.start(self.folder)

    @stateful.rule(
        pattern=st.sampled_from(
            ["study.json", "blocks", "blocks/*", "coverage.zarr", "coverage.zarr/*/0*"]
        ),
        which=st.integers(0, 50),
        truncate=st.booleans(),
    )
    def lose(self, pattern, which, truncate):
        if paths := sorted(self.folder.glob(pattern)):
            path = paths[which % len(paths)]
            if truncate and path.is_file():
                os.truncate(path, path.stat().st_size // 2)
            else:
                files.remove(path)

    @stateful.invariant()
    def a_finished_folder_is_never_a_mixture(self):
        try:
            study = mc.open(self.folder)
        except mc.InputError:
            return
        found = numbers(study)
        if study.finished and study.summary().attrs["finished"]:
            assert any(found.identical(fresh(one)) for one in self.candidates(study))

    def candidates(self, study):
        """A merge takes the larger of two numbers of replications."""
        sizes = {x: str(study.results.manifest.get(x)) for x in ("replications", "precision")}
        for one in reversed(self.ever_run):
            yield tuple((name, sizes.get(name, x)) for name, x in one)

    def teardown(self):
        try:
            if sys.exception() is None:
                self.whole_run(prune=False)
        finally:
            shutil.rmtree(self.home)


def try_histories(seed, count, steps):
    settings = hypothesis.settings(
        max_examples=count,
        stateful_step_count=steps,
        deadline=None,
        database=None,
        derandomize=False,
        suppress_health_check=list(hypothesis.HealthCheck),
        phases=[hypothesis.Phase.generate],
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        stateful.run_state_machine_as_test(
            hypothesis.seed(seed)(lambda: History()), settings=settings
        )


def test_any_history_gives_the_summary_of_a_fresh_run():
    try_histories(seed=0, count=4, steps=10)


if __name__ == "__main__":
    end, seed = time.monotonic() + 60 * float(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 1
    while time.monotonic() < end:
        try:
            try_histories(seed, count=5, steps=30)
            print(f"seed {seed} passed", flush=True)
        except Exception:
            print(f"seed {seed} FAILED\n{traceback.format_exc()}", flush=True)
        seed += 1

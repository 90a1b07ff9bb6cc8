"""Results depend on the definition alone, and changed definitions are never pooled."""

import dataclasses
import functools
import threading

import numpy as np
import pytest
import xarray as xr
from conftest import limits, run, shell, small_design, write
from support import edit, project, stored

import mcstudy as mc
from mcstudy.job.preparation import prepare
from mcstudy.keys.fingerprint import Fingerprinter
from mcstudy.store import inventory

same = xr.testing.assert_identical


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return limits(run(small_design(), tmp_path_factory.mktemp("expected")))


def test_workers_and_shards_change_nothing(expected, tmp_path):
    same(limits(run(small_design(), tmp_path / "two", workers=2)), expected)
    for shard in (2, 0, 4, 3):
        assert not run(small_design(), tmp_path / "shards", shard=(shard, 5)).finished
    same(limits(run(small_design(), tmp_path / "shards", shard=(1, 5))), expected)
    assert stored(tmp_path / "shards") == 4 * 2 * 6


def test_top_ups_add_only_the_missing_work(expected, tmp_path):
    whole = small_design()
    run(
        small_design(replications=2, methods={"kilian": whole.methods["kilian"]}),
        tmp_path,
        where={"T": 60},
    )
    run(small_design(replications=3, grid={"T": [80], "beta": [0.9]}), tmp_path)
    same(limits(run(whole, tmp_path)), expected)
    before = inventory.block_files(tmp_path)
    run(whole, tmp_path)
    assert inventory.block_files(tmp_path) == before
    assert stored(tmp_path) == 4 * 2 * 6


def test_grid_order_names_and_other_methods_change_nothing(expected, tmp_path):
    old = small_design().methods
    others = {
        "hall": mc.Bootstrap(lags=2, draws=90, interval="hall"),
        "own": lambda y, q, rng: old["kilian"](y, q, rng),
    }
    design = small_design(
        grid=[{"beta": b, "T": n} for b in (0.9, 0.5) for n in (80.0, np.int64(60))],
        methods=others | {"b": old["kilian"], "a": old["sieve"]},
    )
    found = limits(run(design, tmp_path)).transpose(*expected["lower"].dims)
    same(found.sel(method_name=["a", "b"]).assign_coords(method_name=["sieve", "kilian"]), expected)
    same(found.sel(method_name="own", drop=True), found.sel(method_name="b", drop=True))


def keys(design):
    return [cell.keys for cell in prepare(design).cells]


def test_spellings_of_a_number_are_one_cell():
    spellings = [(250, 0), (250.0, 0.0), (np.int64(250), np.float32(-0.0))]
    found = [keys(small_design(grid={"T": [n], "beta": [b]})) for n, b in spellings]
    assert found[0] == found[1] == found[2]
    with pytest.raises(mc.InputError, match="twice"):
        small_design(grid={"T": [250, 250.0], "beta": [0.5]})


def test_built_in_fingerprints_ignore_defaults_and_see_changes():
    mark = functools.partial(Fingerprinter(), label="")
    assert mark(mc.Bootstrap(lags=2)) == mark(mc.Bootstrap(lags=2.0, draws=2000, trend="c"))
    variants = [
        mc.Bootstrap(lags=2),
        mc.Bootstrap(lags=3),
        mc.Delta(lags=2),
        mc.Bootstrap(lags=2, rescale=False),
        mc.AR(ar=[0.5]),
        mc.AR(ar=[0.5 + 1e-15]),
    ]
    assert len(set(map(mark, variants))) == len(variants)


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("design.py", "SCALE = 2.0", "SCALE = 3.0"),
        ("design.py", "+ offset()", "- offset()"),
        ("design.py", "extra=0.25", "extra=0.35"),
        ("design.py", "Rule(3)", "Rule(4)"),
        ("design.py", "ar=[0.5]", "ar=[0.6]"),
        ("helper.py", "y.std()", "y.var()"),
        ("lazy.py", "1.25", "1.35"),
        ("package/inner.py", "/ 8", "/ 9"),
    ],
)
def test_an_edit_is_never_pooled_and_deletes_nothing(tmp_path, file, old, new):
    design, out = project(tmp_path), tmp_path / "out"
    first = limits(run(mc.load_design(design), out))
    edit(tmp_path / file, old, new)
    second = limits(run(mc.load_design(design), out))
    same(second, limits(run(mc.load_design(design), tmp_path / "fresh")))
    assert (second["upper"] != first["upper"]).sel(method_name="mine").all()
    edit(tmp_path / file, new, old)
    count = stored(out)
    same(limits(run(mc.load_design(design), out)), first)
    assert stored(out) == count > 6
    same(limits(run(mc.load_design(design), out, prune=True)), first)
    assert stored(out) == 6


def test_comments_names_and_places_are_no_edit(tmp_path):
    before = keys(mc.load_design(project(tmp_path / "a")))
    moved = project(tmp_path / "b")
    edit(
        moved,
        "def mine(y, query, rng):\n",
        '\n# A comment.\ndef renamed(y, query, rng):\n    """Words."""\n',
    )
    edit(moved, '"mine": mine', '"mine": renamed')
    edit(tmp_path / "b/helper.py", "def width", "def unused():\n    pass\ndef width")
    assert keys(mc.load_design(moved)) == before


def test_closures_and_objects_count():
    @dataclasses.dataclass
    class Rule:
        size: float

        def __call__(self, y, query, rng):
            return self.size

    def closure(size):
        return lambda y, query, rng: size

    mark = functools.partial(Fingerprinter(), label="methods['x']")
    for make in (
        Rule,
        closure,
        lambda size: functools.partial(closure(0), size),
        lambda size: closure(np.full(3, size)),
    ):
        assert mark(make(1.0)) == mark(make(1.0)) != mark(make(2.0))
    with pytest.raises(mc.InputError, match="cannot be fingerprinted"):
        mark(closure(threading.Lock()))


def test_scipy_distributions_keep_their_key_from_one_process_to_the_next(tmp_path):
    text = """
        import numpy as np
        from scipy.stats import norm, t

        import mcstudy as mc

        student, quantile = t(5), norm.ppf

        def mine(y, query, rng):
            half = (norm.ppf(0.9) + student.ppf(0.9) + quantile(0.9)) * np.ones((2, 1, 1))
            return -half, half

        design = mc.Design(name="n", dgp=mc.AR(ar=[0.5]), grid={"T": [30]}, methods={"mine": mine},
                           horizons=[1, 2], replications=2)
    """
    file = write(tmp_path / "n.py", text)
    run(mc.load_design(file), tmp_path / "out")
    assert "Nothing to run" in shell("run", file, "--out", tmp_path / "out").stderr
    changed = write(tmp_path / "m.py", text.replace("t(5)", "t(6)"))
    assert keys(mc.load_design(changed)) != keys(mc.load_design(file))

import subprocess
import sys
import textwrap
import time
from pathlib import Path

import hypothesis
import numpy as np
import pytest

import mcstudy as mc
from mcstudy.keys.fingerprint import Fingerprinter
from mcstudy.keys.revisions import revisions
from mcstudy.methods.base import Sample
from mcstudy.methods.biases.built_in import correction_for
from mcstudy.methods.models.autoregression import LEVELS
from mcstudy.methods.models.orders import order_rule
from mcstudy.methods.models.spec import Spec
from mcstudy.methods.schemes.spellings import scheme_for
from mcstudy.methods.sources.world import Recipe, world_for

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"
COV = [[1.0, 0.3], [0.3, 1.0]]
KILIAN = [[[0.5, 0.0], [0.5, 0.5]]]
MCSTUDY = [sys.executable, "-P", "-m", "mcstudy"]

hypothesis.settings.register_profile(
    "quick", derandomize=True, deadline=None, max_examples=30, database=None
)
hypothesis.settings.load_profile("quick")


def pytest_runtest_setup(item):
    if item.get_closest_marker("reference") and not DATA.is_dir():
        pytest.skip("the outside data in ../shared/data are absent")


def sample(k=2, periods=200, seed=0):
    """A stable VAR(2) with correlated errors and a mean."""
    rng = np.random.default_rng(seed)
    first = 0.5 * np.eye(k) + 0.25 * np.eye(k, k=-1) + 0.1 * np.eye(k, k=1)
    process = mc.VAR(ar=[first, -0.15 * np.eye(k)], cov=0.7 * np.eye(k) + 0.3)
    return process.simulate(periods, rng) + np.arange(1, k + 1)


def bootstrap_world(y, lags=2, seed=5, resample="iid", bias=None, **options):
    spec = Spec(LEVELS, order_rule(lags), "c", "df")
    recipe = Recipe(spec, scheme_for(resample), correction=correction_for(bias), **options)
    return world_for(Sample(y), recipe, seed)


def small_design(**changes):
    settings = {
        "name": "small",
        "dgp": lambda beta: mc.VAR(ar=[[[beta, 0.0], [0.5, 0.5]]], cov=COV),
        "grid": {"T": [60, 80], "beta": [0.5, 0.9]},
        "methods": {
            "sieve": mc.Bootstrap(lags=2, draws=50),
            "kilian": mc.Bootstrap(lags=2, draws=50, bias=mc.BootstrapBias(draws=30)),
        },
        "targets": {"reduced_form": mc.IRF(), "cholesky": mc.IRF("cholesky")},
        "horizons": range(4),
        "replications": 6,
        "seed": 1,
    }
    return mc.Design(**settings | changes)


def run(design, out, **options):
    return mc.run(design, out, **{"workers": 1, "progress": False} | options)


def limits(study):
    study = mc.open(study) if isinstance(study, Path) else study
    return study.replications()[["estimate", "lower", "upper"]].compute().drop_attrs()


def coverage_of(process, method, periods, replications, target=None, horizons=(0, 1, 2), seed=0):
    """Hits (replication, horizon, response, shock) of 90% intervals, for elements that vary."""
    target, rng = target or mc.IRF("cholesky"), np.random.default_rng(seed)
    truth = target(process.ma(max(horizons)), process.cov)[list(horizons)]
    query = mc.Query(target=target, horizons=np.array(horizons), level=0.9)
    found = np.array(
        [method(process.simulate(periods, rng), query, rng) for _ in range(replications)]
    )
    hits = (found[:, 0] <= truth) & (truth <= found[:, 1])
    return np.where((found[:, 1] > found[:, 0]).any(axis=0), hits, np.nan)


def near_nominal(rate, replications, level=0.9):
    """Within 3.5 binomial standard errors: about one false alarm in 2,000."""
    return abs(rate - level) <= 3.5 * np.sqrt(level * (1 - level) / replications)


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(text))
    return path


def shell(*arguments, **options):
    """The command in a process of its own."""
    command = [*MCSTUDY, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return result


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """The command in this process, in a scratch folder; asserts the exit status."""
    from typer.testing import CliRunner

    from mcstudy.cli.main import app

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "no-config"))

    def call(*arguments, status=0, **options):
        result = CliRunner().invoke(
            app, [str(a) for a in arguments], catch_exceptions=False, **options
        )
        assert result.exit_code == status, result.output
        assert status != 2 or "Traceback" not in result.output
        return result.output

    return call


# A design whose work can be held up: while the file `gate` exists, replications whose first value
# is over 0.8 wait, after leaving the id of their process in `waiting`.
GATED = """
    import os, time
    import mcstudy as mc

    GATE, WAITING = {gate!r}, {waiting!r}

    def gated(y, query, rng):
        if y[0, 0] > 0.8 and os.path.exists(GATE):
            with open(WAITING, "a") as file:
                print(os.getpid(), file=file)
            while os.path.exists(GATE):
                time.sleep(0.02)
        return mc.Bootstrap(lags=1, draws=40)(y, query, rng)

    design = mc.Design(
        name="gated", dgp=mc.AR(ar=[0.5]), grid={{"T": [50]}}, methods={{"gated": gated}},
        horizons=range(3), replications=40, seed=3,
    )
"""


class Gated:
    def __init__(self, folder):
        self.gate, self.waiting = folder / "gate", folder / "waiting"
        text = GATED.format(gate=str(self.gate), waiting=str(self.waiting))
        self.file = write(folder / "gated.py", text)
        self.expected = limits(run(mc.load_design(self.file), folder / "expected"))

    def close(self):
        self.waiting.unlink(missing_ok=True)
        self.gate.touch()

    def open(self):
        self.gate.unlink(missing_ok=True)

    def waiters(self, count=1):
        def found():
            lines = self.waiting.read_text().split() if self.waiting.exists() else []
            return len(lines) >= count and [int(line) for line in lines]

        return wait_until(found)


@pytest.fixture
def gated(tmp_path):
    made = Gated(tmp_path)
    yield made
    made.open()


def revisions_of(method, *shape):
    return tuple(revisions(method, Fingerprinter()(method, "m"), *shape))

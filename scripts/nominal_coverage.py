"""Does every scheme and rule reach nominal coverage on an easy process at large T?

    .venv/bin/python scripts/nominal_coverage.py [--replications 1000] [--out DIR]

Exits with 1 if one does not. The wild bootstrap cannot reproduce the variance of a covariance
estimate (KL 12.2.3), so it is judged on reduced-form responses alone. Under GARCH errors the iid
bootstrap must undercover Cholesky impact responses, and the moving block must do better.
"""

import argparse
import sys
import warnings
from typing import Any

import numpy as np

import mcstudy as mc

PROCESS = {"ar": [[[0.5, 0.0], [0.5, 0.5]]], "cov": [[1.0, 0.3], [0.3, 1.0]]}
RULES = ("efron", "hall", "standard-error", "bc", "bca", "percentile-t", "symmetric-t")


def methods(draws: int) -> dict[str, Any]:
    options: dict[str, dict[str, Any]] = {rule: {"interval": rule} for rule in RULES}
    options |= {f"wild_{w}": {"resample": mc.Wild(w)} for w in ("normal", "rademacher", "mammen")}
    options |= {
        "wild_block": {"resample": mc.Wild(length=4), "regressors": "fixed"},
        "gaussian": {"resample": "gaussian"},
        "fixed": {"regressors": "fixed"},
        "pairs": {"resample": "pairs"},
        "blocks_of_blocks": {"resample": mc.BlocksOfBlocks(4)},
        "moving_block": {"resample": mc.MovingBlock(4)},
        "stationary": {"resample": mc.Stationary(4)},
        "kilian": {"bias": mc.BootstrapBias(draws=draws)},
        "pope": {"bias": "pope"},
        "augmented": {"augment": 1},
    }
    found: dict[str, Any] = {n: mc.Bootstrap(lags=2, draws=draws, **o) for n, o in options.items()}
    found |= {f"delta_{v}": mc.Delta(lags=2, variance=v) for v in ("homoskedastic", "robust")}
    found["delta_sieve"] = mc.Delta(lags=3, variance="sieve")  # it is for horizons below the order
    found |= {
        f"lp_{v}": mc.LocalProjection(lags=2, variance=v) for v in ("newey-west", "ewc", "system")
    }
    lp = {"lags": 2, "augment": 1, "draws": draws}
    for name, scheme in {"wild_lp_percentile_t": mc.Wild(), "lp_percentile_t": "iid"}.items():
        found[name] = mc.LocalProjection(
            **lp, variance="robust", interval="percentile-t", resample=scheme
        )
    found["lp_blocks"] = mc.LocalProjection(**lp, interval="efron", resample=mc.BlocksOfBlocks(4))
    return found


def coverage(process: Any, named: dict[str, Any], out: str, replications: int, **run: Any) -> Any:
    """Of each element that is not fixed by construction."""
    design = mc.Design(
        name="nominal-coverage",
        dgp=process,
        grid={"T": [1000]},
        methods=named,
        targets={"reduced_form": mc.IRF(), "cholesky": mc.IRF("cholesky")},
        horizons=[0, 1, 2],
        replications=replications,
        seed=1,
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*the wild bootstrap")
        summary = mc.run(design, out, **run).summary().squeeze()
    return summary["coverage"].where(summary["mean_width"] > 0)


def check(out: str, replications: int, draws: int, **run: Any) -> list[str]:
    """Print the tables, and return what failed. The limit of 4 standard errors allows for the
    500 or so elements that are looked at."""
    se, named, failed = np.sqrt(0.09 / replications), methods(draws), []
    easy = coverage(mc.VAR(**PROCESS), named, f"{out}/easy", replications, **run)
    print(f"{'method':20} mean   lowest highest   (nominal 0.9, standard error {se:.3f})")
    for name in named:
        own = easy.sel(method_name=name)
        own = own.sel(target="reduced_form") if name.startswith("wild") else own
        print(f"{name:20} {own.mean():.3f}  {own.min():.3f}  {own.max():.3f}")
        failed += [name] if abs(own - 0.9).max() > 4 * se else []
    pair = {
        "iid": named["efron"],
        "block": mc.Bootstrap(lags=2, draws=draws, resample=mc.MovingBlock(40)),
    }
    clustered = mc.VAR(**PROCESS, innovations=mc.GARCH(alpha=0.15, beta=0.75))
    impact = coverage(clustered, pair, f"{out}/garch", replications, **run).sel(
        target="cholesky", horizon=0
    )
    iid, block = np.diagonal(impact, axis1=1, axis2=2).mean(axis=1)
    print(f"GARCH errors, own impact responses: iid {iid:.3f}, moving block {block:.3f}")
    return failed + ([] if iid < min(0.9, block) - 4 * se else ["GARCH"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--out", default="results/nominal-coverage")
    args = parser.parse_args()
    misses = check(args.out, args.replications, draws=499)
    sys.exit(f"Not within Monte Carlo error: {', '.join(misses)}" if misses else 0)

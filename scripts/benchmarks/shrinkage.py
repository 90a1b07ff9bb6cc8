"""The estimators that shrink, beside a peer or beside their unshrunk neighbour."""

import numpy as np
import tsecon

import mcstudy as mc
from benchmarks.samples import draw, inferring, persistent
from benchmarks.timing import Bench, ms, spread, verdict


def shrinkage(bench: Bench) -> None:
    samples = draw(persistent(6), 200, bench.rounds)
    one_path = {"path": mc.IRF("cholesky", unit=True, responses=[2], shocks=[0])}

    def peer(number: int) -> object:
        shock, _, outcome = np.ascontiguousarray(samples[number].T[:3])
        return tsecon.smooth_lp(outcome, shock, horizons=20, n_lag_controls=4, lam="cv")

    def smooth() -> list[str]:
        ours, theirs = bench.times(inferring(samples, mc.SmoothLP(), targets=one_path), peer)
        ratio = theirs / ours
        return [ms(ours), spread(ratio), "at least 20", verdict(np.median(ratio) >= 20)]

    def hierarchical() -> list[str]:
        flat = mc.Posterior(lags=4, draws=1000)
        shrunk = mc.Posterior(lags=4, draws=1000, prior=mc.Hierarchical())
        ours, neighbour = bench.times(inferring(samples, shrunk), inferring(samples, flat))
        ratio = ours / neighbour
        return [ms(ours), spread(ratio), "at most 3", verdict(np.median(ratio) <= 3)]

    rows = {
        "cross-validated SmoothLP, times the speed of tsecon's smooth_lp": smooth,
        "1,000 hierarchical draws, over the flat posterior's time": hierarchical,
    }
    bench.table(["K=6 p=4 T=200", "ms", "ratio", "target", "met"], rows)

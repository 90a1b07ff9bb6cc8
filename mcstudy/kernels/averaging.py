"""The best weights for an average of estimates."""

import numpy as np

from mcstudy.kernels.jit import Array, kernel


@kernel("void(f8[:,::1], f8[:,::1], f8[::1])")
def _best_mean(gaps: Array, gains: Array, out: Array) -> None:
    for case in range(len(gaps)):
        d, c, least = gaps[case], gains[case], np.inf
        for i in range(len(d)):
            for j in range(i + 1):
                apart, weight = d[i] - d[j], 1.0 if c[i] > c[j] else 0.0
                if apart != 0:
                    weight = min(max(((c[i] - c[j]) / apart - d[j]) / apart, 0.0), 1.0)
                mean = d[j] + weight * apart
                loss = mean * mean - 2 * (c[j] + weight * (c[i] - c[j]))
                if loss < least:
                    least, out[case] = loss, mean


def best_mean(gaps: Array, gains: Array) -> Array:
    """w'd for the weights w >= 0, of sum one, that minimise (w'd)^2 - 2 w'c along the last axis.

    The square has rank one, so some optimum has at most two weights, and every pair is tried.
    """
    if gaps.shape != gains.shape:
        raise ValueError(f"shapes {gaps.shape} and {gains.shape} do not match")
    out = np.full(gaps.shape[:-1], np.nan)
    d, c = (np.ascontiguousarray(x).reshape(-1, x.shape[-1]) for x in (gaps, gains))
    _best_mean(d, c, out.reshape(-1))
    return out

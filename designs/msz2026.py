"""Mei, Sheng & Shi (2026): Nickell bias in panel local projections.

It is the worked example of a panel. The process returns a dict of arrays (T, N), and the plug-ins
get it as it is. Each regresses y at t + h on x at t, with fixed effects and errors clustered by unit.
"""

import numpy as np
from scipy import signal, special

import mcstudy as mc

IMPACT = -0.6


class Panel:
    """x_it = 0.2 + rho x_i,t-1 + u_it, and y_it = a_i - 0.6 x_it + e_it."""

    def __init__(self, N, rho):
        self.N, self.rho = N, rho

    def simulate(self, T, rng):
        start, (u, e) = rng.normal(size=(1, self.N)), rng.normal(size=(2, T, self.N))
        x = signal.lfilter([1], [1, -self.rho], 0.2 + u, axis=0, zi=self.rho * start)[0]
        effects = 0.2 * np.sqrt(T) * x.mean(axis=0) + rng.normal()
        return {"y": effects + IMPACT * x + e, "x": x}


def within(values):
    return values - values.mean(axis=0)


def slope(x, y):
    return (within(x) * y).sum() / (within(x) ** 2).sum()


def clustered(x, y, estimate, weights):
    """The standard error of an estimate whose score is `weights` times the residuals."""
    scores, units = (weights * within(y - estimate * x)).sum(axis=0), x.shape[1]
    return np.sqrt(units / (units - 1) * (scores**2).sum()) / (within(x) ** 2).sum()


def by_horizon(fit, panel, query):
    """Normal limits from `fit(x, y, h)`, which gives an estimate and its standard error."""
    T = len(panel["x"])
    estimate, se = np.array([fit(panel["x"][: T - h], panel["y"][h:], h) for h in query.horizons]).T
    half = special.ndtri((1 + query.level) / 2) * se
    return estimate - half, estimate + half, estimate


def fixed_effects(x, y, h):
    return (estimate := slope(x, y)), clustered(x, y, estimate, within(x))


def fe(panel, query, rng):
    return by_horizon(fixed_effects, panel, query)


def spj(panel, query, rng):
    """The split-panel jackknife."""

    def fit(x, y, h):
        halves = slice((len(x) + 1) // 2), slice((len(x) + 1) // 2, None)
        estimate = 2 * slope(x, y) - sum(slope(x[half], y[half]) for half in halves) / 2
        weights = 2 * within(x) - np.vstack([within(x[half]) for half in halves])
        return estimate, clustered(x, y, estimate, weights)

    return by_horizon(fit, panel, query)


def db(panel, query, rng):
    """Fixed effects less their bias, by a formula that holds for this process."""
    past, now = (one.ravel() - one.mean() for one in (panel["x"][:-1], panel["x"][1:]))
    rho = past @ now / (past @ past)
    scale = (
        slope(panel["x"], panel["y"]) * np.mean((now - rho * past) ** 2) / within(panel["x"]).var()
    )

    def fit(x, y, h):
        estimate, se = fixed_effects(x, y, h)
        return estimate + scale * (1 - rho**h - h / len(x)) / ((1 - rho) ** 2 * len(x)), se

    return by_horizon(fit, panel, query)


design = mc.Design(
    name="msz2026",
    dgp=Panel,
    grid=[
        {"T": T, "N": N, "rho": rho}
        for T, N in ((60, 30), (120, 30), (120, 50))
        for rho in (0.0, 0.2, 0.5, 0.8)
    ],
    methods={"fe": fe, "spj": spj, "db": db},
    targets={"response": mc.Parameter(truth=lambda rho, horizons: IMPACT * rho**horizons)},
    horizons=range(11),
    levels=[0.95],
    replications=1000,
    seed=1,
    published=mc.Published(
        table="msz2026.csv",
        replications=1000,
        panels=["T", "N", "rho"],
        rows=["method_name"],
        citation='Mei, Sheng & Shi (2026), "Nickell bias in panel local projection", Figure 3.',
    ),
)

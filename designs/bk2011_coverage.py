"""Baillie & Kapetanios (2011), Figure 3 and section 5: four intervals under long memory.

The methods are the paper's Approaches 1 to 4, in order. See docs/bk2011.md.
"""

import mcstudy as mc


def dgp(d, ar):
    return mc.ARFIMA(ar=[ar], d=d)


paper = {"draws": 599, "trend": "n", "initial": "zeros"}
methods = {
    "sieve": mc.Bootstrap(lags=mc.LogSquared(1), **paper),
    "sieve_aic": mc.Bootstrap(lags=mc.AIC(max_lags=mc.LogSquared(1)), **paper),
    "arfima": mc.Bootstrap(lags=mc.LogSquared(1), estimator=mc.CSS(p=1), **paper),
    "wright": mc.Wright(lags=4),
}
cells = [
    {"T": size, "d": d, "ar": ar}
    for ar, d in [(0.5, 0.2), (0.95, 0.2), (0.95, 0.4)]
    for size in (200, 400, 1000)
]


def claim(text, smaller, larger, where=None, **options):
    """On distance from nominal coverage. A name stands for that method."""
    sides = [{"method_name": side} if isinstance(side, str) else side for side in (smaller, larger)]
    return mc.Claim(text=text, smaller=sides[0], larger=sides[1], where=where, **options)


# "Very well" is read as within 0.05 of nominal, and "similar" as within 0.03 of each other.
SIEVE, AIC, WRIGHT = ({"method_name": name} for name in ("sieve", "sieve_aic", "wright"))
LOW, HIGH = {"ar": 0.5, "d": 0.2}, {"ar": 0.95, "d": 0.2}
SMALL_PERSISTENT = {"T": 200, "ar": 0.95}
claims = [
    claim("Approach 3 performs very well", "arfima", 0.05),
    claim("Approach 1 performs very well", "sieve", 0.05),
    claim("Approach 1 deteriorates as ar rises", LOW, HIGH, SIEVE),
    claim("Approach 1 deteriorates as d rises", HIGH, HIGH | {"d": 0.4}, SIEVE),
    claim("Approach 1 beats Approach 2", "sieve", "sieve_aic"),
    claim("Approach 1 beats Approach 4", "sieve", "wright"),
    claim("Approach 2 is poor when ar is low", 0.05, "sieve_aic", LOW),
    claim(
        "Approach 2 is like Approach 1 when ar is high",
        "sieve",
        "sieve_aic",
        {"ar": 0.95},
        within=0.03,
    ),
    claim("Approach 2 improves with T", {"T": 1000}, {"T": 200}, AIC),
    claim("Approach 4 is like Approach 2", "wright", "sieve_aic", within=0.03),
    claim("Approach 4 is better when ar is high", HIGH, LOW, WRIGHT),
    claim(
        "Approach 4 beats Approach 1 at T = 200 and high ar", "wright", "sieve", SMALL_PERSISTENT
    ),
    claim(
        "Approach 4 beats Approach 2 at T = 200 and high ar",
        "wright",
        "sieve_aic",
        SMALL_PERSISTENT,
    ),
]

design = mc.Design(
    name="bk2011-coverage",
    dgp=dgp,
    grid=cells,
    methods=methods,
    horizons=range(1, 41),
    replications=2000,
    seed=1,
    claims=claims,
    figures=[
        mc.Figure(
            name="figure-3",
            title="Figure 3: coverage under long memory",
            panels={"T = {T}, ar = {ar}, d = {d}".format(**cell): cell for cell in cells},
        )
    ],
)

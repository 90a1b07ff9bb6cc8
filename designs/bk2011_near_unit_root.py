"""Baillie & Kapetanios (2011), Figure 4 and section 5: the four intervals on a persistent AR(1)."""

import mcstudy as mc

SIZES, ROOTS = [200, 400, 1000], [0.9, 0.95, 0.98, 0.99]
SIEVE, AIC, ARFIMA, WRIGHT = (
    {"method_name": name} for name in ("sieve", "sieve_aic", "arfima", "wright")
)

# On distance from nominal coverage; "very well" is read as within 0.05.
RANKINGS = [
    ("Approach 3 does worse than Approach 1", SIEVE, ARFIMA, None),
    ("Approach 3 does worse than Approach 4", WRIGHT, ARFIMA, None),
    ("Approach 1 works very well", SIEVE, 0.05, None),
    ("Approach 4 works very well", WRIGHT, 0.05, None),
    ("Approach 4 beats 1 at T = 200 and high ar", WRIGHT, SIEVE, {"T": 200, "ar": [0.98, 0.99]}),
    ("Approach 2 does worse than Approach 1", SIEVE, AIC, None),
    ("Approach 2 improves with T", {"T": 1000}, {"T": 200}, AIC),
]

design = mc.Design(
    name="bk2011-near-unit-root",
    dgp=lambda ar: mc.AR(ar=[ar]),
    grid={"T": SIZES, "ar": ROOTS},
    methods=mc.load_design("bk2011-coverage").methods,
    horizons=range(1, 41),
    replications=2000,
    seed=1,
    claims=[
        mc.Claim(text=text, smaller=smaller, larger=larger, where=where)
        for text, smaller, larger, where in RANKINGS
    ],
    figures=[
        mc.Figure(
            name="figure-4",
            title="Figure 4: coverage under short memory",
            panels={f"T = {n}, ar = {ar}": {"T": n, "ar": ar} for ar in ROOTS for n in SIZES},
        )
    ],
)

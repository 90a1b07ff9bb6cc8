"""Baillie & Kapetanios (2011), Figure 4 and section 5: the four intervals on a persistent AR(1).

The methods are those of bk2011-coverage. Claims marked [inferred] use settings for Approaches 2
and 4 that were found after seeing claims fail. See docs/bk2011.md.
"""

import mcstudy as mc

SIZES, ROOTS = [200, 400, 1000], [0.9, 0.95, 0.98, 0.99]
SIEVE, ARFIMA = {"method_name": "sieve"}, {"method_name": "arfima"}
SMALL_PERSISTENT = {"T": 200, "ar": [0.98, 0.99]}


def about_2_and_4(two, four, mark=""):
    aic, wright = {"method_name": two}, {"method_name": four}
    return [
        (f"Approach 4 works very well{mark}", wright, 0.05, None),
        (f"Approach 4 beats 1 at T = 200 and high ar{mark}", wright, SIEVE, SMALL_PERSISTENT),
        (f"Approach 2 does worse than Approach 1{mark}", SIEVE, aic, None),
        (f"Approach 2 improves with T{mark}", {"T": 1000}, {"T": 200}, aic),
    ]


# On distance from nominal coverage; "very well" is read as within 0.05.
RANKINGS = [
    ("Approach 3 does worse than Approach 1", SIEVE, ARFIMA, None),
    ("Approach 1 works very well", SIEVE, 0.05, None),
    ("Approach 3 does worse than Approach 4", {"method_name": "wright"}, ARFIMA, None),
    (
        "Approach 3 does worse than Approach 4 [inferred]",
        {"method_name": "wright_inferred"},
        ARFIMA,
        None,
    ),
    *about_2_and_4("sieve_aic", "wright"),
    *about_2_and_4("sieve_aic_inferred", "wright_inferred", " [inferred]"),
]
FIGURES = [
    ("figure-4", "", ["sieve", "sieve_aic", "arfima", "wright"]),
    ("figure-4-inferred", " [inferred]", ["sieve", "sieve_aic_inferred", "wright_inferred"]),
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
            name=name,
            title=f"Figure 4: coverage under short memory{mark}",
            where={"method_name": shown},
            panels={f"T = {n}, ar = {ar}": {"T": n, "ar": ar} for ar in ROOTS for n in SIZES},
        )
        for name, mark, shown in FIGURES
    ],
)

"""Words for the plain options that several methods have. A part has words of its own."""

import re
from collections.abc import Mapping

# For each option a format for its value, or words for each value.
OptionWords = dict[str, str | Mapping[object, str]]
MOPM = "Montiel Olea and Plagborg-Møller, 2021"
OPTION_WORDS: OptionWords = {
    "draws": "{} draws",
    "augment": "lag augmentation (Toda and Yamamoto, 1995; Dolado and Lütkepohl, 1996)",
    "variance": {
        "homoskedastic": "homoskedastic standard errors",
        "robust": "heteroskedasticity-robust standard errors (White, 1980)",
        "white": "heteroskedasticity-robust standard errors (White, 1980)",
        "ewc": f"equal-weighted cosine standard errors (as in {MOPM})",
        "bootstrap": "standard errors from a nested bootstrap",
        "sieve": "sieve standard errors (Lütkepohl and Poskitt, 1991)",
        "system": "standard errors that are joint over horizons (Jordà, 2007)",
    },
}


def draws_last(phrases: list[str]) -> list[str]:
    return sorted(phrases, key=lambda phrase: bool(re.fullmatch(r"\d+ draws", phrase)))

"""Whether two definitions are the same but for rounding error.

BLAS and NumPy differ in the last bits from one CPU to another, so a process that a design file
fits or computes has other floats on each. No digest can ignore that, since any rounding has its
boundaries. So a results folder keeps a likeness of each part that it has seen, and a part that
resembles one of them takes its name.
"""

import bisect
import hashlib
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from mcstudy.design.grid import is_typed
from mcstudy.keys.manifest import Likeness

Floats = NDArray[np.float64]

_NOISE = 1e-12
_SKETCH = 12  # numbers kept of a part, however many it has
_TOLERANCE = 2e-8  # between rounding error and a real change such as 1e-6, both relative


def _sums(parts: Sequence[Floats]) -> list[float]:
    numbers = np.concatenate([np.zeros(0), *parts])
    weights = 1 + np.arange(len(numbers)) * 0.6180339887498949 % 1  # no two changes cancel
    places = np.arange(len(numbers)) % _SKETCH
    sums = np.bincount(places, weights * numbers * (-1) ** (np.arange(len(numbers)) // _SKETCH))
    return list(sums.tolist())


def _without_noise(array: Floats) -> Floats:
    """Its finite numbers. In a matrix, a zero with rounding error is made zero: it is dwarfed both
    in its row and in its column, as a variance or a coefficient in other units is not."""
    finite = np.isfinite(array)
    if array.ndim > 1 and array.size:
        size = np.where(finite, np.abs(array), 0)
        around = np.minimum(size.max(axis=-1, keepdims=True), size.max(axis=-2, keepdims=True))
        array = np.where(size < _NOISE * around, 0, array)
    return np.asarray(array[finite])


def likeness_of(shape: str, keywords: str, arrays: Sequence[Floats]) -> Likeness:
    """A float counts by its logarithm, so that errors are relative."""
    own, coarse, has_small, typed = [], [], False, True
    for array in arrays:
        numbers, clean = array[np.isfinite(array)], _without_noise(array)
        sizes = np.abs(clean)
        own += [np.log(np.where(sizes > 0, sizes, 1)), np.sign(clean)]
        if (largest := sizes.max(initial=0)) > 0:
            small = max(0.01 * min(largest, 1), 1e-300 * max(largest, 1))
            coarse += [np.arcsinh(numbers / small), np.log([small])]
            has_small |= bool(sizes[sizes > 0].min() < 1e-3 * small)
        else:
            coarse.append(np.zeros(numbers.size + 1))
        typed = typed and all(map(is_typed, numbers.tolist()))
    return Likeness(
        shape=shape,
        keywords=keywords,
        typed=typed,
        own=_sums(own),
        sketch=_sums(coarse),
        has_small=has_small,
    )


def alike(first: Likeness, second: Likeness) -> bool:
    """Two parts without computed floats are alike only if they are equal."""
    if (first["shape"], first["keywords"]) != (second["shape"], second["keywords"]):
        return False
    pairs = [*zip(first["sketch"], second["sketch"], strict=True)]
    if "own" in first and "own" in second:
        pairs += zip(first["own"], second["own"], strict=True)
    elif first.get("has_small") or second.get("has_small"):
        return False
    tolerance = 1e-12 if first["typed"] and second["typed"] else _TOLERANCE
    return all(abs(a - b) <= tolerance for a, b in pairs)


class Names:
    """The names that a folder has given to parts. `known` grows as parts are named."""

    def __init__(self, earlier: Mapping[str, Likeness]) -> None:
        self.known = dict(earlier)
        self._by_shape: dict[str, list[tuple[float, str]]] = defaultdict(list)
        for name, likeness in earlier.items():
            self._by_shape[likeness["shape"]].append((sum(likeness["sketch"]), name))
        for entries in self._by_shape.values():
            entries.sort()

    def name(self, digest: str, likeness: Likeness) -> str:
        """The name of the part whose exact fingerprint is `digest`."""
        # Python 3.11's bytecode lists keywords apart, and the digest does not see them.
        if self.known.get(digest, likeness)["keywords"] != likeness["keywords"]:
            digest = hashlib.sha256((digest + likeness["keywords"]).encode()).hexdigest()[:24]
        name = digest if digest in self.known else self._resembling(likeness) or digest
        if name == digest and "own" not in self.known.get(name, ()):
            self.known[name] = likeness
        return name

    def _resembling(self, likeness: Likeness) -> str | None:
        entries, total = self._by_shape.get(likeness["shape"], []), sum(likeness["sketch"])
        start, stop = (
            bisect.bisect(entries, (total + sign * _SKETCH * _TOLERANCE, "")) for sign in (-1, 1)
        )
        for _, name in entries[start:stop]:
            other = self.known[name]
            if not (likeness["typed"] and other["typed"]) and alike(likeness, other):
                return name
        return None

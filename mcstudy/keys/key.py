"""A result's key, and the names from which it is made."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

# How the `words` begin for what a plug-in reads besides its data, and for a time limit.
GIVEN, TIMEOUT = "given ", "timeout "
FUTURE = "periods simulated beyond the sample: "
SET_TRUTH = "a set is judged against the truth of "


class MadeOf(NamedTuple):
    """The names of a result's parts. A manifest stores them as one list, in this order."""

    process: str
    method: str
    targets: tuple[str, ...]
    words: tuple[str, ...]  # revisions, and whatever else decides the numbers

    @classmethod
    def from_list(cls, stored: Sequence[str], targets: int) -> "MadeOf":
        process, method, *rest = stored
        return cls(process, method, tuple(rest[:targets]), tuple(rest[targets:]))

    def as_list(self) -> list[str]:
        return [*self.parts, *self.words]

    @property
    def parts(self) -> tuple[str, ...]:
        return self.process, self.method, *self.targets

    def key(
        self, seed: int, stream: str, horizons: tuple[int, ...], levels: tuple[float, ...]
    ) -> str:
        data = seed, stream, self.process, list(self.targets)
        described = data, self.method, horizons, levels, *self.words
        return hashlib.sha256(repr(described).encode()).hexdigest()[:24]

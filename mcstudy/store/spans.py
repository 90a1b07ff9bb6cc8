"""Sets of replications, as the bits of a Python integer."""

from collections.abc import Iterable, Iterator, Sequence


def mask(spans: Iterable[Sequence[int]]) -> int:
    bits = 0
    for start, stop in spans:
        bits |= (1 << stop) - (1 << start)
    return bits


def spans(bits: int) -> Iterator[tuple[int, int]]:
    """The runs [start, stop) of set bits."""
    while bits:
        lowest = bits & -bits
        beyond = (bits + lowest) & -(bits + lowest)
        yield lowest.bit_length() - 1, beyond.bit_length() - 1
        bits ^= beyond - lowest


def runs(numbers: Iterable[int]) -> list[list[int]]:
    """The runs [start, stop) of increasing numbers."""
    found: list[list[int]] = []
    for number in numbers:
        if found and found[-1][1] == number:
            found[-1][1] += 1
        else:
            found.append([number, number + 1])
    return found

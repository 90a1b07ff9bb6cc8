"""Random streams that depend on the seed, the cell's values and the replication alone."""

import functools
import hashlib

import numpy as np

DATA, METHOD = 0, 1


@functools.lru_cache(maxsize=64)
def _entropy(seed: int, cell: str) -> bytes:
    return hashlib.sha256(repr((seed, cell)).encode()).digest()[:16]


def generator(seed: int, cell: str, replication: int, stream: int) -> np.random.Generator:
    key = np.frombuffer(
        _entropy(seed, cell) + (2 * replication + stream).to_bytes(8, "little"), "<u4"
    )
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(key.astype(np.uint32))))

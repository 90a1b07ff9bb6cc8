"""How much of a study is done, from the manifest and the blocks' indexes alone."""

import hashlib
from dataclasses import dataclass

from mcstudy.keys.manifest import Label
from mcstudy.store import conditions, manifest
from mcstudy.store.selection import Selection

# Raise this when a statistic's definition is corrected, so that stored summaries are made again.
SUMMARY_REVISION = 3


@dataclass(frozen=True)
class Count:
    cell: dict[str, Label]
    method: str
    done: int  # failures included
    failed: int  # with an error; those that gave up show only in their rows
    missing: int
    seconds_each: float | None
    is_copy: bool  # of an earlier count's result, as along an axis that the method does not take


@dataclass(frozen=True)
class Progress:
    counts: list[Count]
    state: str  # a digest that changes whenever the summary would
    unused: int  # stored replications that the current design does not ask for
    cpus: list[str]
    unbuilt: int = 0  # method-replications of cells that no shard has described yet
    is_settled: bool = True  # whether the present stage is known to be the last

    @property
    def distinct(self) -> list[Count]:
        return [count for count in self.counts if not count.is_copy]

    @property
    def missing(self) -> int:
        return sum(count.missing for count in self.distinct) + self.unbuilt

    @property
    def done(self) -> int:
        return sum(count.done for count in self.distinct)

    @property
    def failed(self) -> int:
        return sum(count.failed for count in self.distinct)

    @property
    def caution(self) -> str:
        """The words that mark an unfinished study wherever it is shown; empty if it is finished."""
        total = self.done + self.missing
        if not self.missing:
            return "" if self.is_settled else "UNFINISHED: a stage is done, and may not be the last"
        stage = "" if self.is_settled else " at this stage"
        return f"UNFINISHED: {self.done:,} of {total:,} method-replications done{stage}"

    def seconds_left(self) -> float | None:
        """Core-seconds, at each result's own pace so far or else its method's, or anyone's."""
        paces: dict[str, list[float]] = {}
        for count in self.counts:
            if count.seconds_each is not None:
                paces.setdefault(count.method, []).append(count.seconds_each)
        if not paces:
            return None
        usual = {method: sum(known) / len(known) for method, known in paces.items()}
        overall = sum(usual.values()) / len(usual)
        return self.unbuilt * overall + sum(
            c.missing * (c.seconds_each or usual.get(c.method, overall)) for c in self.distinct
        )


def measure(study: manifest.Manifest, found: Selection) -> Progress:
    counts, is_settled = [], study.get("settled", "precision" not in study)
    digest, used = hashlib.sha256(f"{SUMMARY_REVISION} {manifest.digest(study)}".encode()), {}
    digest.update(conditions.digest(found.made_under).encode())
    digest.update(repr((is_settled, study.get("stages"))).encode())
    for cell, wanted in zip(study["cells"], manifest.sizes(study), strict=True):
        for method, key in cell["keys"].items():
            bits, entries = found.done(key) % (1 << wanted), found.entries.get(key, [])
            is_copy = key in used
            done = used[key] = bits.bit_count()
            failed = sum(n < wanted for n in found.errors(key))
            stored = sum(entry.done.bit_count() for entry in entries)
            pace = sum(entry.seconds for entry in entries) / stored if stored else None
            counts.append(Count(cell["values"], method, done, failed, wanted - done, pace, is_copy))
            digest.update(f"{bits:x},".encode())
    unused = sum(found.done(key).bit_count() - used.get(key, 0) for key in found.entries)
    unused += sum(e.done.bit_count() for entries in found.others.values() for e in entries)
    cpus = {cpu for key in used for entry in found.entries.get(key, []) for cpu in entry.cpus}
    unbuilt = study.get("unbuilt", 0) * len(study["methods"]) * study["replications"]
    return Progress(counts, digest.hexdigest()[:32], unused, sorted(cpus), unbuilt, is_settled)

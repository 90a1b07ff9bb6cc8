"""Which of a folder's rows are those of a study. Nothing else is ever pooled into its results."""

import functools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from mcstudy.keys.manifest import Manifest
from mcstudy.store import conditions, released
from mcstudy.store.inventory import Entry, Inventory
from mcstudy.store.manifest import keys_of


@dataclass
class Selection(Inventory):
    """`entries` has the study's own, by key, and `others` the rest."""

    others: dict[str, list[Entry]] = field(default_factory=lambda: defaultdict(list))

    @functools.cached_property
    def made_under(self) -> dict[str, str]:
        """The conditions of all the study's rows, which agree."""
        return {
            name: value
            for entry in self.everything
            for name, value in (entry.conditions or {}).items()
        }

    def why_set_aside(self, key: str, study: Manifest) -> Iterator[tuple[Entry, str]]:
        """For the rows that have this key, and were made under other conditions."""
        for entry in self.others.get(key, ()):
            if entry.conditions is None:
                yield entry, released.UNKNOWN
                continue
            for name in conditions.conflicts(entry.conditions, study["conditions"]):
                yield entry, conditions.why_unmet(name, entry.conditions)


def select(found: Inventory, study: Manifest) -> Selection:
    """The rows of the study's keys that were made under its conditions.

    A shard may find a file that the manifest does not list yet. If rows differ on such a file,
    none of them counts until a run has looked at the file.
    """
    keys, wanted = keys_of(study), study.get("conditions", {})
    of_released = released.conditions_by_key(study)
    chosen = Selection(sizes=found.sizes, damaged=found.damaged)
    fitting: list[Entry] = []
    seen: dict[str, str] = {}
    for entry in found.everything:
        if entry.conditions is None:
            entry = replace(entry, conditions=of_released.get(entry.key))
        made = entry.conditions
        if entry.key not in keys or made is None or conditions.conflicts(made, wanted):
            chosen.others[entry.key].append(entry)
            continue
        fitting.append(entry)
        for name, value in made.items():
            is_settled = seen.get(name, value) == value or not name.startswith(conditions.FILE)
            seen[name] = value if is_settled else conditions.UNSETTLED
    for entry in fitting:
        is_settled = all(seen[name] != conditions.UNSETTLED for name in entry.conditions or ())
        (chosen.entries if is_settled else chosen.others)[entry.key].append(entry)
    return chosen

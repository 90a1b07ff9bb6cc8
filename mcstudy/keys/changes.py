"""Words for what has changed in a design since its folder's last run."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

from mcstudy.keys.key import GIVEN, SET_TRUTH
from mcstudy.keys.manifest import Manifest, StoredCell, horizons_of, made_of


def _runs(numbers: Sequence[Any]) -> str:
    """As in "0, 21-40"."""
    parts = []
    for _, run in itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]):
        first, *rest = (number for _, number in run)
        parts.append(f"{first}-{rest[-1]}" if rest else f"{first:g}")
    return ", ".join(parts)


def _list_changes(what: str, before: Sequence[Any], after: Sequence[Any]) -> Iterator[str]:
    for verb, one, other in (("added", after, before), ("removed", before, after)):
        if listed := [x for x in one if x not in other]:
            words = ", ".join(map(repr, listed)) if what == "target" else _runs(listed)
            yield f"{what}{'s' * (len(listed) > 1)} {words} {'were' if len(listed) > 1 else 'was'} {verb}"


def changes(
    stored: Manifest, study: Manifest, pairs: list[tuple[StoredCell, StoredCell, str]]
) -> list[str]:
    """Why results have new keys. `pairs` holds each one's stored cell, new cell and method."""
    before, after = stored["coordinates"], study["coordinates"]
    horizons = horizons_of(stored), horizons_of(study)
    found = [*_list_changes("horizon", *horizons)]
    for dim in ("level", "target"):
        found += _list_changes(dim, before[dim], after[dim])
    for name in ("seed", "timeout"):
        if stored.get(name) != study.get(name):
            found.append(f"the {name} went from {stored.get(name)} to {study.get(name)}")
    of_the_request = bool(found)
    for old, new, method in pairs:
        if "made_of" not in old:  # the first release kept no names of parts
            if stored["methods"][method] != study["methods"][method]:
                found.append(f"method {method!r} changed")
            elif old["truth"] != new["truth"] and not of_the_request:
                found.append("the process or a target changed")
            elif not of_the_request:
                corrected = made_of(study, new)[method].words
                why = (
                    f"was corrected ({', '.join(corrected)})"
                    if corrected
                    else "or the process changed"
                )
                found.append(f"method {method!r} {why}")
            continue
        was, now = made_of(stored, old)[method], made_of(study, new)[method]
        found += ["the process changed"] * (was.process != now.process)
        found += [f"method {method!r} changed"] * (was.method != now.method)
        parts = [
            dict(zip(m["target"], one.targets, strict=True))
            for m, one in ((before, was), (after, now))
        ]
        found += [
            f"target {t!r} changed" for t, part in parts[1].items() if parts[0].get(t, part) != part
        ]
        words, are_same_parts = (
            set(was.words) ^ set(now.words),
            (was.method, was.targets) == (now.method, now.targets),
        )
        for word in sorted(words):
            if word.startswith(f"{GIVEN}file "):  # format 2 put some versions of a file in the key
                found.append(f"an earlier release stored {method!r}, which reads files as it runs")
            elif word.startswith(SET_TRUTH) and are_same_parts and words == {word} <= {*now.words}:
                found.append(f"method {method!r} was corrected (each cell's set has its own truth)")
            elif word in now.words and was.parts == now.parts and not of_the_request:
                found.append(f"method {method!r} was corrected ({word})")
    return list(dict.fromkeys(found)) or ["the targets' order changed"]

"""Rows of formats 1 and 2 record no conditions, so these are taken from the manifest beside them."""

import hashlib
import json
from typing import Literal

from mcstudy.keys.manifest import Asked, Manifest, horizons_of, made_of
from mcstudy.store.conditions import DOUBT, FILE, KEYWORDS, TARGETS
from mcstudy.store.manifest import digest

READS_FILES = (
    "mcstudy was upgraded, and the earlier release could pool results from several versions of a "
    "file that the code reads as it runs"
)
_COPIED = (
    "mcstudy was upgraded, and the earlier release may have copied results from before the design "
    "was narrowed"
)
UNKNOWN = "the record of how an earlier release made its results was lost or replaced"


def conditions_by_key(study: Manifest) -> dict[str, dict[str, str]]:
    if study["format_version"] > 2:
        return dict(study.get("released", {}))
    of_users = {name for name in study["methods"] if _may_be_users(study, name)}
    everywhere = {DOUBT: _COPIED} if _was_narrowed(study) else {}
    names, found = json.dumps(study["coordinates"]["target"]), {}
    known, readers = study.get("parts", {}), study.get("files", {})
    for cell in study["cells"]:
        for method, key in cell["keys"].items():
            parts = cell.get("made_of", {}).get(method, ())
            own = {KEYWORDS + part: known[part]["keywords"] for part in parts if part in known}
            own |= {TARGETS: names} if method in of_users else {}
            own |= {DOUBT: READS_FILES} if any(map(readers.get, parts)) else {}
            found[key] = own | everywhere
    return found


def is_sound(study: Manifest) -> bool:
    """Whether an earlier release made this study's summary, and nothing puts that in doubt."""
    if study["format_version"] > 2:
        return bool(study.get("is_sound_release"))
    return not any(DOUBT in one for one in conditions_by_key(study).values())


def _may_be_users(study: Manifest, method: str) -> bool:
    described = study["provenance"].get("made", {}).get(method, [study["methods"][method]])
    return any(one.startswith(("plug-in", "ByCell")) for one in described)


def _was_narrowed(study: Manifest) -> bool:
    """Whether the folder was asked for all of today's targets, horizons and levels, and for more."""
    if not (earlier := study.get("earlier")):
        return False
    known = study["coordinates"]
    own: Asked = {
        "targets": list(next(iter(made_of(study, study["cells"][0]).values())).targets),
        "horizons": horizons_of(study),
        "levels": known["level"],
    }
    names: tuple[Literal["targets", "horizons", "levels"], ...] = "targets", "horizons", "levels"
    return any(
        all({*own[name]} <= {*asked[name]} for name in names)
        and any(own[name] != asked[name] for name in names)
        for asked in earlier
    )


def files_of(study: Manifest) -> dict[str, str]:
    """The checksums at which a format 2 folder first saw the files that its plug-ins read."""
    seen = study.get("files", {}).values()
    return {f"{FILE}first seen:{name}": checksum for one in seen for name, checksum in one.items()}


def finished_states(study: Manifest) -> set[str]:
    """The `state` that each of the two releases gave the summary of this study, once finished."""
    first = {k: v for k, v in study.items() if k not in ("provenance", "format_version")}
    rows = f"{(1 << study['replications']) - 1:x}," * len(study["cells"]) * len(study["methods"])
    starts = hashlib.sha256(json.dumps(first).encode()).hexdigest()[:32], f"2 {digest(study)}"
    return {hashlib.sha256((start + rows).encode()).hexdigest()[:32] for start in starts}

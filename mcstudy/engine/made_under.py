"""The conditions of a job's rows, and those that its study wants of stored ones."""

import json

from mcstudy.job.compiled import Cell, Job
from mcstudy.keys.manifest import Manifest
from mcstudy.store import released
from mcstudy.store.conditions import DOUBT, FILE, KEYWORDS, TARGETS, UNSETTLED
from mcstudy.store.inventory import Inventory
from mcstudy.store.manifest import keys_of


def _files(checksums: dict[str, str | None]) -> dict[str, str]:
    return {FILE + name: checksum or UNSETTLED for name, checksum in checksums.items()}


def of_rows(job: Job, cell: Cell, method: str) -> dict[str, str]:
    """For rows that this process has just computed."""
    parts = [part for part in cell.made_of[method].parts if part in job.codes]
    found = {KEYWORDS + part: job.codes[part].keywords for part in parts}
    found |= {TARGETS: json.dumps(job.request.names)} if cell.reads_query(method) else {}
    return found | _files(job.files_read_for(cell, method))


def files_seen(job: Job) -> dict[str, str]:
    return _files({one.name: one.checksum for one in list(job.files.readings.values())})


def wanted(job: Job, stored: Manifest | None, found: Inventory) -> dict[str, str]:
    """With today's checksum of every file that the folder's results have read."""
    keys = {key for cell in job.cells for key in cell.keys.values()}
    known = [entry.conditions or {} for entry in found.everything if entry.key in keys]
    if stored and keys <= keys_of(stored):  # its summary may be all that is left of them
        known.append(stored.get("conditions", {}))
    names = {name for conditions in known for name in conditions if name.startswith(FILE)}
    return {
        TARGETS: json.dumps(job.request.names),
        DOUBT: "",
        **{KEYWORDS + part: code.keywords for part, code in job.codes.items()},
        **{name: job.files.checksum_now(name.removeprefix(FILE)) for name in sorted(names)},
        **files_seen(job),
    }


def of_released(job: Job, stored: Manifest | None, found: Inventory) -> dict[str, dict[str, str]]:
    """For the rows of earlier releases that the folder still has, and that a manifest described.

    Code that reads files, or looks as if it does, puts them in doubt, since they do not say which versions.
    """
    known = released.conditions_by_key(stored) if stored else {}
    known = {key: conditions for key, conditions in known.items() if key in found.entries}
    for cell in job.cells if known else ():
        for method, key in cell.keys.items():
            codes = [job.codes[part] for part in cell.made_of[method].parts if part in job.codes]
            may_read = any(code.may_read for code in codes) or job.files_read_for(cell, method)
            if key in known and may_read:
                known[key] = known[key] | {DOUBT: released.READS_FILES}
    return known

"""A job as bytes, for a process that has none of the user's files."""

import contextlib
import functools
import hashlib
import io
import os
import pickle
import sys
import uuid
from dataclasses import replace
from typing import Any

import cloudpickle

from mcstudy.design.ownership import is_local
from mcstudy.errors import InputError
from mcstudy.job.compiled import Job, Remembered

_PROCESS = uuid.uuid4().hex


def _cached(function: Any, settings: dict[str, Any]) -> Any:
    return functools.lru_cache(**settings)(function)


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        # A function under functools.cache pickles by name, which a worker could not look up.
        if isinstance(value, functools._lru_cache_wrapper) and is_local(value.__module__):
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def dumps(value: object) -> bytes:
    buffer = io.BytesIO()
    _Pickler(buffer).dump(value)
    return buffer.getvalue()


def pack(job: Job) -> bytes:
    """The job for a worker, with the user's modules inside, so that it needs none of their files."""
    job = replace(job, sender=(_PROCESS, os.getpid()))
    known = cloudpickle.list_registry_pickle_by_value()
    ours = [m for m in job.modules if m.__name__ not in known and sys.modules.get(m.__name__) is m]
    job = replace(job, modules=[], names=Remembered({}, {}, []))
    with contextlib.suppress(Exception), contextlib.ExitStack() as stack:
        for module in ours:
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return dumps(job)
    try:  # some module will not pickle: a worker that can import it needs only its name
        return dumps(job)
    except Exception as error:
        raise InputError(
            f"the design cannot be sent to workers ({error}). Create such objects inside the "
            "function that uses them, or run with --workers 1 and no timeout."
        ) from None


_unpacked: dict[bytes, tuple[Job, bytes]] = {}


def unpack(source: Job | bytes) -> Job:
    if isinstance(source, Job):
        return source
    digest = hashlib.sha256(source).digest()
    if (known := _unpacked.get(digest)) is None:
        _unpacked.clear()
        known = _unpacked[digest] = pickle.loads(source), source
    job = known[0]
    if job.sender != (_PROCESS, os.getpid()):  # for imports inside the user's functions
        sys.modules.update(job.imports)
    return job


def passed_on(job: Job) -> bytes:
    """A worker passes a job on as it came, since it lacks the modules to pack it again."""
    return next((raw for known, raw in list(_unpacked.values()) if known is job), b"") or pack(job)


def can_pack(job: Job) -> bool:
    try:
        pack(job)
    except InputError:
        return False
    return True

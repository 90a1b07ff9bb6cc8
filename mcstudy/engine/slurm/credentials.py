"""Throwaway TLS credentials, in files that a cluster's nodes can read."""

import contextlib
import shlex
import shutil
from collections.abc import Iterator
from pathlib import Path

from distributed import Security

from mcstudy.engine.slurm import commands
from mcstudy.errors import InputError


def _private_folder(folder: Path) -> Path:
    """Shared with the nodes, and named plainly, as Dask does not quote it."""
    for parent in (Path.home() / ".cache" / "mcstudy" / "tls", folder / "jobs" / "tls"):
        place = parent / commands.job_name(folder)
        if shlex.quote(str(place)) == str(place):
            shutil.rmtree(place, ignore_errors=True)  # left by a run that was killed
            with contextlib.suppress(OSError):
                place.mkdir(mode=0o700, parents=True)
                return place
    raise InputError("--dask needs a writable home or --out whose path has no spaces or quotes.")


@contextlib.contextmanager
def temporary(folder: Path) -> Iterator[Security]:
    """Credentials for one run of the study in `folder`, which are deleted when it ends."""
    place, made = _private_folder(folder), Security.temporary()
    try:
        key, certificate = place / "key.pem", place / "certificate.pem"
        key.touch(mode=0o600)
        key.write_text(made.tls_worker_key)
        certificate.write_text(made.tls_worker_cert)
        files = {
            f"tls_{role}_{kind}": str(path)
            for role in ("client", "scheduler", "worker")
            for kind, path in (("key", key), ("cert", certificate))
        }
        yield Security(require_encryption=True, tls_ca_file=str(certificate), **files)
    finally:
        shutil.rmtree(place, ignore_errors=True)

"""The disk cache is safe to share."""

import os
import subprocess
import sys

import twins

from mcstudy.kernels import jit


def test_cache_folder_follows_the_cpu_and_avoids_unwritable_places(tmp_path, monkeypatch):
    find = jit.cache_folder.__wrapped__
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    own = find()
    monkeypatch.setattr(jit.numba.config, "CPU_NAME", "another")
    assert own.parent == find().parent == tmp_path / "cache"
    assert own != find()
    (tmp_path / "file").touch()
    for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "file" / "below"))
    monkeypatch.setattr(jit.tempfile, "tempdir", str(tmp_path))
    assert find().is_relative_to(tmp_path / f"mcstudy-{os.getuid()}")


def test_jobs_that_start_together_share_a_cache_that_repairs_itself(tmp_path):
    code = (
        "from mcstudy.kernels import randomness as r; print(r.integers(1, range(9), 3, 99).sum())"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}

    def together(count):
        start = {"env": environment, "stdout": subprocess.PIPE}
        jobs = [subprocess.Popen([sys.executable, "-c", code], **start) for _ in range(count)]
        return {int(job.communicate()[0]) for job in jobs}

    assert together(3) == {twins.integers(1, 9, 3, 99).sum()}
    for pattern in ("*.nbc", "*.nbi"):
        (cached,) = tmp_path.rglob(pattern)
        cached.write_bytes(cached.read_bytes()[:100])
        assert together(1) == {twins.integers(1, 9, 3, 99).sum()}
        assert cached.stat().st_size > 100

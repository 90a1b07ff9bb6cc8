"""The scripts that install mcstudy, and fingerprints under other Pythons and other installs."""

import importlib
import os
import shutil
import subprocess
import sys
import types
import typing

import pytest
from conftest import ROOT, write

from mcstudy.keys.fingerprint import Fingerprinter


@pytest.fixture
def environments(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    module = importlib.import_module("environments")
    monkeypatch.setattr(module, "ROOT", tmp_path)
    return module


@pytest.mark.parametrize(
    ("windows", "place"), [(False, "bin/python"), (True, "Scripts/python.exe")]
)
def test_the_environment_is_made_once_from_wheels(
    environments, monkeypatch, tmp_path, windows, place
):
    python, installs = tmp_path / ".venv" / place, []

    def call(command, **options):
        if "venv" in command:
            write(python, "")
        if "install" in command:
            installs.append(command[-3:])
        return 0

    monkeypatch.setattr(environments, "WINDOWS", windows)
    monkeypatch.setattr(subprocess, "call", call)
    write(tmp_path / "pyproject.toml", "old")
    assert {environments.prepare(dev) for dev in (False, False, True, True)} == {python}
    write(tmp_path / "pyproject.toml", "new")
    assert {environments.prepare(dev) for dev in (True, False)} == {python}
    assert installs == [["--prefer-binary", "--editable", x] for x in (".", ".[dev]", ".[dev]")]


def test_a_failed_install_is_explained_and_not_remembered(
    environments, monkeypatch, tmp_path, capsys
):
    monkeypatch.setattr(subprocess, "call", lambda command, **_: int("install" in command))
    write(tmp_path / "pyproject.toml", "")
    with pytest.raises(SystemExit, match="2"):
        environments.prepare()
    assert "could not be installed" in capsys.readouterr().err
    assert not list(tmp_path.glob(".venv/stamp-*"))


@pytest.mark.parametrize("windows", {True, os.name == "nt"})
def test_arguments_and_exit_status_pass_through(windows):
    child = "import sys; print(sys.argv[1]); sys.exit(7)"
    code = (
        f"import environments as e, sys; e.WINDOWS = {windows}; "
        f"e.hand_over(sys.executable, ['-c', {child!r}, 'two words'])"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT / "scripts", capture_output=True)
    assert (done.returncode, done.stdout.strip()) == (7, b"two words")


def test_every_dependency_is_pinned_to_its_bound(environments, tmp_path):
    oldest = importlib.import_module("lower_bounds").oldest
    assert all("==" in pin for pin in oldest(ROOT / "pyproject.toml"))
    file = write(tmp_path / "pyproject.toml", '[project]\ndependencies = ["a[b]>=1.2,<3"]')
    assert oldest(file) == ["a[b]==1.2,<3"]
    with pytest.raises(SystemExit, match="no lower bound"):
        oldest(write(file, '[project]\ndependencies = ["a"]'))


def test_a_named_tuple_as_python_3_14_makes_it():
    def made(default):
        class Pair(typing.NamedTuple):
            lags: int = default

        return Pair

    def key(cls):
        return Fingerprinter()(cls(), "the method")

    # From 3.14, NamedTuple copies the cell that lazy annotations use into the class.
    lazy = made(1)
    lazy.__classdictcell__ = types.CellType(dict(vars(lazy)))
    assert key(lazy) == key(made(1)) != key(made(2))


def install(folder, version, source):
    """What `pip install --target` leaves."""
    write(folder / "intervals/__init__.py", f"def width():\n    return {source}\n")
    details = folder / f"intervals-{version}.dist-info"
    write(details / "METADATA", f"Metadata-Version: 2.1\nName: intervals\nVersion: {version}\n")
    write(details / "RECORD", "intervals/__init__.py,,\n")


def keys(folder, on_path=True):
    """Of a library's function, and of the user's own in the same folder."""
    code = (
        "import intervals, own; from mcstudy.keys.fingerprint import Fingerprinter; "
        "print(*(Fingerprinter()(module.width, '').digest for module in (intervals, own)))"
    )
    path = os.pathsep.join(map(str, [ROOT, *[folder] * on_path]))
    command, environment = [sys.executable, "-B", "-c", code], os.environ | {"PYTHONPATH": path}
    return subprocess.check_output(command, cwd=folder, env=environment).split()


def test_a_library_installed_with_target_counts_by_its_version(tmp_path):
    folder = tmp_path / "module"
    install(folder, "1.0", 1)
    write(folder / "own.py", "def width():\n    return 1\n")
    first = keys(folder)
    assert keys(shutil.copytree(folder, tmp_path / "site-packages"))[0] == first[0]
    assert keys(folder, on_path=False) == [first[1]] * 2  # kept beside a design, it travels with it
    install(folder, "1.0", 2)
    write(folder / "own.py", "def width():\n    return 2\n")
    edited = keys(folder)
    assert edited[0] == first[0] and edited[1] != first[1]
    install(folder, "2.0", 2)
    assert keys(folder)[0] != first[0]

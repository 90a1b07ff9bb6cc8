"""The bundled designs. Listing them runs none of them."""

import ast
import os
from pathlib import Path

from mcstudy.errors import InputError, suggest


def shipped(installed: str, in_checkout: str) -> Path:
    """A folder that a wheel keeps inside the package and a checkout beside it."""
    package = Path(__file__).resolve().parents[1]
    return package / installed if (package / installed).is_dir() else package.parent / in_checkout


def bundled() -> dict[str, Path]:
    files = sorted(shipped("bundled", "designs").glob("[a-z]*.py"))
    return {file.stem.replace("_", "-"): file for file in files}


def headline(file: Path) -> str:
    return (ast.get_docstring(ast.parse(file.read_bytes())) or "").partition("\n")[0]


def locate(name_or_path: str | os.PathLike[str]) -> Path:
    path, known = Path(name_or_path), bundled()
    if str(name_or_path) in known:
        return known[str(name_or_path)]
    for candidate in (path, Path(f"{path}.py")):
        if candidate.is_file():
            return candidate.resolve()
    nearby = [str(file) for file in sorted(path.parent.glob("*.py"))[:20]]
    raise InputError(
        f"{str(name_or_path)!r} is neither a bundled design nor a file. "
        + suggest(name_or_path, [*known, *nearby])
    )

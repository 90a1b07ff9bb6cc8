"""list and new."""

import ast
import re
import shlex
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from mcstudy.design import catalogue
from mcstudy.errors import InputError
from mcstudy.store import files


def list_designs() -> None:
    """List the bundled designs."""
    known = catalogue.bundled()
    for name, file in known.items():
        typer.echo(f"{name:<{max(map(len, known))}}  {catalogue.headline(file)}")


def new(
    name: Annotated[str, typer.Argument(help="The study's name; its file is NAME.py.")],
    source: Annotated[
        str | None, typer.Option("--from", metavar="DESIGN", help="Start from this design.")
    ] = None,
) -> None:
    """Write a working design, with a plug-in to edit."""
    target = Path(name if name.endswith(".py") else f"{name}.py")
    if not re.fullmatch(r"\w[\w .-]*", target.stem):
        raise InputError(
            f"{name!r} cannot name a study. Use letters, digits, '-' and '_', as in my-idea."
        )
    if target.stem == "mcstudy":
        raise InputError("a file called mcstudy.py would hide the package. Choose another name.")
    if target.exists():
        raise InputError(f"{target} exists, and was left untouched. Choose another name.")
    copies = {}
    if source is None:
        text = resources.files("mcstudy.cli").joinpath("template.txt").read_text("utf-8")
        text = text.replace("NAME", target.stem)
    else:
        origin = catalogue.locate(source)
        text = _renamed(origin.read_text("utf-8"), target.stem)
        tables = [path for path in origin.parent.glob("*.csv") if f'"{path.name}"' in text]
        copies = {target.with_name(path.name): path.read_bytes() for path in tables}
    for path, content in copies.items():
        if path.exists() and path.read_bytes() != content:
            raise InputError(f"{path} exists, and the design needs that name. Use another folder.")
    for path, content in (copies | {target: text.encode()}).items():
        files.write(path, content)
    typer.echo(
        f"Wrote {target}. Edit it, or run it as it is:\n\n  mcstudy run {shlex.quote(str(target))}"
    )
    if source is None:
        typer.echo(f"  mcstudy compare {shlex.quote(f'results/{target.stem}')} --baseline kilian")


def _renamed(text: str, name: str) -> str:
    """The source with the `name=` of its `design = ...` call replaced."""
    for statement in ast.parse(text).body:
        if isinstance(statement, ast.Assign) and ast.unparse(statement.targets[0]) == "design":
            for keyword in getattr(statement.value, "keywords", ()):
                if keyword.arg == "name":
                    old = ast.get_source_segment(text, keyword) or ""
                    return text.replace(old, f'name="{name}"')
    return text

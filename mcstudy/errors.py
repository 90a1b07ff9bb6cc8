"""The errors that mcstudy raises on purpose."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The request cannot be carried out as given. Commands exit with status 2."""


class UnknownOption(InputError, TypeError):
    """A keyword that the class does not take."""


class RunError(RuntimeError):
    """Work began and could not be finished. Commands exit with status 1."""


class EstimationError(ArithmeticError):
    """This sample defeats the estimator. A study records it as a failed replication."""


def nearest(word: object, known: Iterable[object], cutoff: float = 0.5) -> str | None:
    """The known word most like `word`, if any has a likeness of at least `cutoff`."""
    near = difflib.get_close_matches(str(word), [str(name) for name in known], 1, cutoff)
    return near[0] if near else None


def did_you_mean(word: object, known: Iterable[object]) -> str:
    """A question that names the nearest known word, or nothing."""
    near = nearest(word, known)
    return "" if near is None else f"Did you mean {near!r}?"


def suggest(word: object, known: Iterable[object]) -> str:
    """A sentence that names the nearest known word and lists them all."""
    names = [str(name) for name in known]
    listing = f"Choose from: {', '.join(names)}." if names else "There are none."
    return f"{did_you_mean(word, names)} {listing}".lstrip()

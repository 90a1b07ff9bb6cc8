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


def suggest(word: object, known: Iterable[object]) -> str:
    """A sentence that names the nearest known word and lists them all."""
    names = [str(name) for name in known]
    near = difflib.get_close_matches(str(word), names, n=1, cutoff=0.5)
    listing = f"Choose from: {', '.join(names)}." if names else "There are none."
    return f"Did you mean {near[0]!r}? {listing}" if near else listing

"""A sample that is no table (T, K), such as a panel. Only a plug-in or a script can read it."""

import copy
from collections.abc import Mapping
from typing import cast

import numpy as np

from mcstudy.errors import InputError
from mcstudy.kernels.jit import Array
from mcstudy.methods.base import Method, Sample
from mcstudy.targets.request import Request

AnyData = Array | Mapping[str, Array]


def is_a_table(data: object) -> bool:
    """Whether it is meant as (T, K) or (T,). What is wrong with such data is found elsewhere."""
    return not isinstance(data, Mapping) and getattr(data, "ndim", 2) <= 2


def arrays_of(data: AnyData) -> dict[str, Array]:
    """By name. One array has the name ""."""
    named = data if isinstance(data, Mapping) else {"": data}
    return {name: _as_array(name, one) for name, one in named.items()}


def _as_array(name: str, entry: object) -> Array:
    """What is masked is NaN."""
    try:
        array = np.asarray(entry)
    except (ValueError, TypeError):
        array = np.array(None)
    if array.dtype.kind not in "biuf":
        which = f"entry {name!r}" if name else "array"
        raise InputError(
            f"the sample must be an array of numbers, or a dict from names to such arrays. Its "
            f"{which} holds {array.dtype}. Give labels as whole numbers, and fill gaps with NaN."
        )
    if isinstance(entry, np.ma.MaskedArray) and entry.mask.any():
        return np.where(entry.mask, np.nan, array)
    return array


def as_one_column(data: AnyData) -> Array:
    """Every number, each array by columns."""
    return np.concatenate([x.ravel(order="F") for x in arrays_of(data).values()], dtype=float)[
        :, None
    ]


class AnySample(Sample):
    """Its `y` holds all its numbers, so that two samples can be compared.

    Unless `periods` is given, T is the length of the largest array with the most dimensions.
    """

    def __init__(self, data: AnyData, request: Request, periods: int | None = None) -> None:
        arrays, self._data = arrays_of(data), copy.deepcopy(data)
        self._form = (
            "a dict" if isinstance(data, Mapping) else f"an array of shape {np.shape(data)}"
        )
        if any(target.needs_dynamics or target.is_future for target in request.targets):
            raise InputError(
                f"the sample is {self._form}, and not (T, K), so every target must be an mc.Parameter."
            )
        if not arrays:
            raise InputError("the sample is an empty dict. Put its arrays in it.")
        if isinstance(data, Mapping) and not all(isinstance(name, str) and name for name in data):
            raise InputError(
                f'the sample\'s keys are {list(data)}. They must be names, such as "y".'
            )
        lengths = [len(array) for array in arrays.values() if array.ndim]
        deepest = max(arrays.values(), key=lambda array: (array.ndim, array.size))
        self.periods = periods or len(np.atleast_1d(deepest))
        if self.periods not in lengths:
            raise InputError(
                f"the sample is {self._form}, and must have time first, with T = {self.periods} rows."
            )
        super().__init__(as_one_column(data))

    def for_plugin(self) -> Array:
        return cast(Array, copy.deepcopy(self._data))

    def check_is_for(self, method: Method) -> None:
        raise InputError(
            f"{type(method).__name__} takes a sample (T, K), and this one is {self._form}. Use a "
            "plug-in, which may hand a part of it to a built-in method, or put its series in one table."
        )

"""What `resample=` may be, and the part that each spelling stands for."""

from typing import Literal

from mcstudy.errors import InputError, suggest
from mcstudy.methods.functions import check_signature, is_function
from mcstudy.methods.schemes.independent import IID, Gaussian, Pairs
from mcstudy.methods.schemes.role import RowScheme, Scheme, ShockScheme, UsersScheme

Resample = Literal["iid", "gaussian", "pairs"] | Scheme | RowScheme

_NAMED: dict[str, ShockScheme | RowScheme] = {
    "iid": IID(),
    "gaussian": Gaussian(),
    "pairs": Pairs(),
}


def scheme_for(resample: Resample) -> ShockScheme | RowScheme:
    if isinstance(resample, ShockScheme | RowScheme):
        return resample
    if isinstance(resample, str) and resample in _NAMED:
        return _NAMED[resample]
    if not isinstance(resample, str) and is_function(resample):
        check_signature(resample, "resample", "residuals, draws, rng")
        return UsersScheme(function=resample)
    classes = "Wild()", "MovingBlock(length)", "Stationary(length)", "BlocksOfBlocks(length)"
    known = [*_NAMED, *(f"mc.{name}" for name in classes)]
    raise InputError(
        f"resample={resample!r} is not known. {suggest(resample, known)} Or give a "
        "function(residuals, draws, rng)."
    )

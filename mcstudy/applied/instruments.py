"""The targets and the default method of `mcstudy infer --instrument`."""

from collections.abc import Collection, Iterable, Sequence
from typing import cast

from mcstudy.applied import spelling
from mcstudy.errors import InputError, suggest
from mcstudy.targets.base import Target
from mcstudy.targets.instrumented import IV


def is_inside(targets: Iterable[IV]) -> bool:
    """Whether a target needs the instrument's own response, which only a VAR that holds it has."""
    return any(one.instrument in (one.scale, *(one.responses or ())) for one in targets)


def default_method(has_draws: bool, targets: Collection[IV] = ()) -> str:
    """A proxy VAR, unless the instrument must be inside. The sets allow for a weak instrument,
    which an observed shock cannot be."""
    options = [] if is_inside(targets) else ["model=Proxy()"]
    is_observed = bool(targets) and all(one.scale == one.instrument for one in targets)
    if not (has_draws or is_observed or any(one.assumes_invertibility for one in targets)):
        options.append('interval="anderson-rubin"')
    return f"{'Bootstrap' if has_draws else 'Delta'}({', '.join(options)})"


def targets(
    texts: Sequence[str], names: Sequence[str], instrument: str, scale: str | None
) -> dict[str, IV]:
    """From each --target's text. The scale is by default the first column but the instrument."""
    is_chosen, scale = (
        scale is not None,
        scale or next(name for name in names if name != instrument),
    )
    if scale not in names:
        raise InputError(
            f"--scale {scale}: there is no such column in use. {suggest(scale, names)}"
        )
    columns = {"instrument": names.index(instrument), "scale": names.index(scale)}
    found = {}
    for text in texts or ["IV"]:
        target = spelling.parse(text, fallback=columns) if "IV" in text else None
        if not (isinstance(target, Target) and target.instrumentation):
            raise InputError(
                f"--target {text} does not use the instrument. Leave it out, or write an IV target "
                "such as 'IV(cumulative=True)'."
            )
        for option in ("instrument", "scale") if is_chosen else ("instrument",):
            if getattr(target, option) != columns[option]:
                raise InputError(
                    f"--target {text} has {option}={getattr(target, option)}, but --{option} names "
                    f"column {columns[option]}, {names[columns[option]]!r}. Leave it out of --target."
                )
        target.frame(len(names))  # refuses a number that no column has
        found[text] = cast(IV, target)
    return found

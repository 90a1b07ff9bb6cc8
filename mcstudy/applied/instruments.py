"""The targets and the default method of `mcstudy infer --instrument`."""

from collections.abc import Sequence

from mcstudy.applied import spelling
from mcstudy.errors import InputError, suggest
from mcstudy.targets.instrumented import IV


def default_method(has_draws: bool) -> str:
    """A proxy VAR, since its instrument may have gaps, with sets that allow for a weak one."""
    if has_draws:
        return "Bootstrap(model=Proxy())"
    return 'Delta(model=Proxy(), interval="anderson-rubin")'


def targets(
    texts: Sequence[str], names: Sequence[str], instrument: str, scale: str | None
) -> dict[str, IV]:
    """From each --target's text. The scale is by default the first column but the instrument."""
    scale = scale or next(name for name in names if name != instrument)
    if scale not in names:
        raise InputError(
            f"--scale {scale}: there is no such column in use. {suggest(scale, names)}"
        )
    columns = {"instrument": names.index(instrument), "scale": names.index(scale)}
    found = {}
    for text in texts or ["IV"]:
        target = spelling.parse(text, fallback=columns) if "IV" in text else None
        if not isinstance(target, IV):
            raise InputError(
                f"--target {text} does not use the instrument. Leave it out, or write an IV target "
                "such as 'IV(cumulative=True)'."
            )
        found[text] = target
    return found

"""What every part of a method has: its needs of the other parts, and words for itself."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from mcstudy.options import Options, changed, option_names, refusal, spelt

if TYPE_CHECKING:
    from mcstudy.methods.assembly import Assembly


class Fact(NamedTuple):
    """Whether something holds of a method, and which of its options decides that."""

    holds: bool
    option: str

    def __and__(self, other: "Fact") -> "Fact":
        return other if self.holds else self

    def __or__(self, other: "Fact") -> "Fact":
        return other if other.holds else self


# For each reason, what must hold. A reason follows the option's name: "bias='pope' <reason>".
Needs = Mapping[str, Fact]


class Part(Options):
    """A built-in part of a method, or a user's function in that role."""

    words: ClassVar[str] = ""  # with its source. They follow "a bootstrap interval with"

    def needs(self, parts: "Assembly") -> Needs:
        return {}

    def phrases(self) -> list[str]:
        """What the paragraph that describes a study says of it."""
        return [self.words] if self.words else []


def check_needs(method: Options, parts: "Assembly", of_options: Mapping[str, Needs]) -> None:
    """Refuse the first changed option, and then the first part, that needs what does not hold.
    So nothing is accepted and ignored."""
    wanted = [(name, of_options[name]) for name in changed(method) if name in of_options]
    wanted += [(name, part.needs(parts)) for name, part in parts.by_option.items()]
    for name, needs in wanted:
        for reason, fact in needs.items():
            if not fact.holds:
                raise refusal(method, name, f"{reason}, so {_clash(method, name, fact.option)}")


def _clash(method: Options, name: str, other: str) -> str:
    if other == name or other not in option_names(method):
        return f"it does not go with {type(method).__name__}. Leave it out, or choose another."
    fix = "Drop one." if other in changed(method) else f"Leave it out, or set `{other}`."
    return f"it does not go with {spelt(method, other)}. {fix}"

"""The options of the methods that give limits by a rule: `interval`, `band` and `joint_over`."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import get_args

from mcstudy.errors import suggest
from mcstudy.methods.assembly import Assembly
from mcstudy.methods.rules.bands import BandKind, JointOver
from mcstudy.methods.rules.pointwise import rule_for
from mcstudy.options import Options, changed, refusal


def with_limits(
    parts: Assembly,
    method: Options,
    interval: object,
    rules: Collection[str],
    band: str,
    bands: Mapping[str, BandKind],
    joint_over: str,
) -> Assembly:
    """`parts`, with the rule and the band that these options choose among the method's own."""
    for name, value, known in (
        ("band", band, bands),
        ("joint_over", joint_over, get_args(JointOver)),
    ):
        if not isinstance(value, str) or value not in known:
            raise refusal(method, name, f"is not known. {suggest(value, known)}")
    return replace(
        parts,
        rule=rule_for(method, interval, rules),
        band=bands[band],
        joint_over=joint_over,
        has_default_rule="interval" not in changed(method),
    )

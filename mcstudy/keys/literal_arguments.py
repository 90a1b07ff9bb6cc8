"""What a plug-in passes for a keyword, where its bytecode leaves no doubt."""

import dis
import types
from collections.abc import Collection

from mcstudy.keys.fingerprint import Fingerprint, code_name


def only_passes(
    plugin: object, fingerprint: Fingerprint, keyword: str, values: Collection[str]
) -> bool:
    """Whether `keyword=` is sure always to be one of the `values`, written out in the call.

    Helper functions, `partial` and `**options` may pass anything, so with them it is not sure.
    """
    if not isinstance(plugin, types.FunctionType) or "partial" in fingerprint.words:
        return False
    codes = [plugin.__code__]
    for code in codes:
        codes.extend(one for one in code.co_consts if isinstance(one, types.CodeType))
    if fingerprint.codes != set(map(code_name, codes)):
        return False
    passed = []
    for code in codes:
        steps = list(dis.get_instructions(code))
        for n, step in enumerate(steps):
            if step.opname == "CALL_FUNCTION_EX":
                return False
            if step.opname == "KW_NAMES":
                names, end = code.co_consts[step.arg or 0], n
            elif step.opname == "CALL_KW":  # from Python 3.13
                names, end = steps[n - 1].argval, n - 1
            else:
                continue
            if keyword in names:
                value = _constant(steps[:end], names[::-1].index(keyword))
                passed.append(None if steps[end].is_jump_target else value)
    return bool(passed) and all(one in values for one in passed)


def _constant(steps: list[dis.Instruction], later: int) -> object:
    """The argument that has so many `later` ones after it, or None unless it is a constant."""
    for step in reversed(steps):
        if step.is_jump_target or step.opcode in dis.hasjrel or later < 0:
            break
        if not later:
            return step.argval if step.opname == "LOAD_CONST" else None
        later -= dis.stack_effect(step.opcode, step.arg)
    return None

"""A step that gave neither an answer nor an ordinary error."""

from typing import Literal

from mcstudy import forks

Place = tuple[str | None, int, int]  # a step's method (None is the DGP), its cell and replication
# A "crash" is the code's doing. What may be the "machine"'s is a kill from outside, or no memory.
Cause = Literal["timeout", "crash", "machine"]

CRASHED = "ChildProcessError: its process crashed"
_FROM_OUTSIDE = "SIGKILL", "SIGTERM", "SIGINT", "SIGHUP", "SIGUSR1", "SIGUSR2", "SIGXCPU"


class Lost(Exception):
    """`text` is the failure to record, if it proves to be one."""

    def __init__(self, text: str, place: Place, seconds: float, cause: Cause) -> None:
        super().__init__(text, place, seconds, cause)
        self.text, self.place, self.seconds, self.cause = text, place, seconds, cause


def overran(limit: float, method: str | None) -> str:
    who = "the method" if method is not None else "the DGP"
    return f"TimeoutError: {who} ran for longer than timeout={limit:g} seconds"


def death(status: int, place: Place, seconds: float) -> Lost:
    """`status` is a process's exit status, or minus the signal that ended it."""
    name = forks.ending(status)
    return Lost(
        f"{CRASHED} ({name})", place, seconds, "machine" if name in _FROM_OUTSIDE else "crash"
    )

"""Name the replications that are taking far longer than their method's pilot."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator, Mapping

from mcstudy.engine import plan, progress
from mcstudy.engine.activity import Activity
from mcstudy.job.compiled import Job
from mcstudy.units import duration

PATIENCE = 2.0  # seconds within which nothing is slow
_FAR = 20  # times the pilot's time, scaled to the size of the cell
_UNPILOTED = 10.0  # seconds after which the progress line names a step that has no pilot yet
ADVICE = "`mcstudy replay` reruns one replication, and Design(timeout=) makes a hang a failure."


class Lookout:
    """Asks what is running from a thread of its own, since the main one may be the one that hangs."""

    def __init__(self, job: Job, ask: Callable[[], list[Activity]]) -> None:
        self._job, self._ask = job, ask
        self.paces: Mapping[str, float] = {}  # the pilot's seconds for each unit of a cell's weight
        self.due = time.monotonic()  # when the oldest task should have ended

    def _pilot_seconds(self, one: Activity) -> float | None:
        cell = next((cell for cell in self._job.cells if str(cell) == one.cell), None)
        if cell is None or one.method is None or one.method not in self.paces:
            return None
        return self.paces[one.method] * plan.weight(cell)

    def words(self, activities: list[Activity], unpiloted: float = PATIENCE) -> str:
        """About the slowest of the stragglers; empty if there are none."""
        found = []
        for one in sorted(activities, key=lambda one: -one.seconds):
            if one.seconds < PATIENCE:
                break
            usual = self._pilot_seconds(one)
            if one.seconds > (unpiloted if usual is None else _FAR * usual):
                who = "the DGP" if one.method is None else f"method {one.method!r}"
                found.append(
                    f"{who} has spent {duration(one.seconds)} on cell {one.cell}, replication "
                    f"{one.replication}"
                    + ("" if usual is None else f" (its pilot suggests {duration(usual)})")
                )
        return "".join(found[:1]) + (f", and {len(found) - 1} more are slow" if found[1:] else "")

    def last_words(self) -> str:
        """For a run that is being stopped, so a worker that does not answer is not waited for."""
        found: list[Activity] = []
        asking = threading.Thread(target=lambda: found.extend(self._ask()), daemon=True)
        asking.start()
        asking.join(2)
        return self.words(found)

    @contextlib.contextmanager
    def reporting(self, name: str, visible: bool) -> Iterator[progress.Update]:
        """Like progress.reporting, with any straggler in the line."""
        over, lock = threading.Event(), threading.Lock()
        state, note = (0.0, 1), ""

        def update(share: float, workers: int) -> None:
            nonlocal state
            with lock:
                state = share, workers
                show(*state, note)

        def look() -> None:
            nonlocal note
            while not over.wait(max(1, state[1] / 20)):
                late = time.monotonic() > self.due + 1
                if note := self.words(self._ask(), _UNPILOTED) if late else "":
                    with lock:
                        if not over.is_set():
                            show(*state, note)

        with progress.reporting(name, visible) as show:
            try:
                if visible:
                    threading.Thread(target=look, daemon=True).start()
                yield update
            finally:
                over.set()

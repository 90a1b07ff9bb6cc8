"""Keep a number of worker jobs in SLURM's queue, replacing those that leave it."""

import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Protocol

from mcstudy.engine.progress import say
from mcstudy.engine.slurm import commands
from mcstudy.errors import RunError

_LOOK_SECONDS = 10  # between questions to the controller
_RETRY_SECONDS = 60  # after a refusal, while other jobs carry on
_PATIENCE = 3  # fruitless rounds before the run gives up


class Workers(Protocol):
    def jobs(self) -> dict[str, str]:
        """The job number of each connected worker, by its address."""

    def drop(self, address: str) -> None:
        """Give this worker's tasks to others."""


class Fleet:
    """`submit` queues one more job and returns its number. The jobs write to `log`."""

    def __init__(
        self, folder: Path, size: int, submit: Callable[[], str], workers: Workers, log: Path
    ) -> None:
        self._folder, self._size, self._log = folder, size, log
        self._submit, self._workers = submit, workers
        self._never_connected: set[str] = set()
        self._looked = self._refused = -math.inf
        self._barren_rounds = self._refused_rounds = 0

    def launch(self) -> None:
        """Queue the first jobs. It is an error if not even one is accepted."""
        self._never_connected.add(self._submit())
        self._fill(queued=1)
        self._looked = time.monotonic()

    def tend(self) -> None:
        if connected := self._workers.jobs():
            self._never_connected -= set(connected.values())
            self._barren_rounds = 0
        if time.monotonic() - self._looked < _LOOK_SECONDS:
            return
        try:
            queue = commands.queue(self._folder, timeout=30)
        except RunError:
            return  # a busy controller; ask again later
        finally:
            self._looked = time.monotonic()
        alive = {number for number, states in queue.items() if not states["COMPLETING"]}
        for address, number in connected.items():
            # A node that hangs closes no connection, so only SLURM can tell that it is lost.
            if number not in alive or queue[number]["PENDING"]:
                self._workers.drop(address)
        self._barren_rounds += bool(self._never_connected - alive)
        self._never_connected &= alive
        if self._barren_rounds > _PATIENCE:
            raise RunError(
                f"the workers' jobs end before they connect. See {self._log}, and `interface` in "
                "the site config."
            )
        if not queue or time.monotonic() - self._refused > _RETRY_SECONDS:
            self._fill(len(alive), stranded=not queue)

    def _fill(self, queued: int, stranded: bool = False) -> None:
        for count in range(queued, self._size):
            try:
                self._never_connected.add(self._submit())
            except RunError as error:
                self._refused_rounds += stranded and count == 0
                if self._refused_rounds > _PATIENCE:
                    raise RunError(
                        f"no worker job is left, and {error}\nFinished work is saved, and the same "
                        "command resumes."
                    ) from None
                if self._refused == -math.inf:
                    say(
                        f"{error}\nGoing on with {count} of {self._size} job(s), and asking again later."
                    )
                self._refused = time.monotonic()
                return
            self._refused_rounds = 0

    def dismiss(self) -> None:
        try:
            commands.cancel(self._folder)
        except RunError as error:
            name = commands.job_name(self._folder)
            say(f"{error}\nCancel the workers' jobs with `scancel --name={name}`.")

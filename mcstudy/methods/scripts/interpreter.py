"""One running interpreter, in a temporary folder that holds only a script's declared files.

Numbers travel in two files of doubles, out of the reach of whatever a script prints.

    request   seed, 1 for a new sample, T, K, n; y by columns; n characters of code for the query
    answer    for each item: its name's length and characters, its rank and shape, its values

A sample that is no matrix travels as one column, and the query says how to cut it into arrays.

A line on the interpreter's input announces a request, and a token on its output an answer. MATLAB
cannot read its input in batch mode, so it waits for the request's file to appear instead. Requests
are numbered and are deleted here, since MATLAB's `delete` may move each to the recycle bin.
"""

import collections
import contextlib
import math
import os
import shutil
import subprocess
import sys
import tempfile
import uuid
from collections.abc import Sequence
from importlib import resources
from pathlib import Path

import numpy as np

from mcstudy import child_processes, machine, stopwatch
from mcstudy.kernels.jit import Array
from mcstudy.methods.functions import ContractError
from mcstudy.methods.scripts import languages
from mcstudy.methods.scripts.advice import advice


class ScriptError(RuntimeError):
    """The script failed on this sample."""

    names_its_place = True


class Died(ScriptError):
    """The interpreter ended before it answered."""


class Unusable(ContractError, child_processes.CannotStart):
    """The interpreter is missing, or the script does not load."""


def _items(numbers: Array) -> dict[str, Array]:
    items, at = {}, 0

    def take(count: float) -> Array:
        nonlocal at
        at += int(count)
        return numbers[at - int(count) : at]

    while at < len(numbers):
        name = _text(take(take(1)[0]))
        shape = [int(length) for length in take(take(1)[0])]
        items[name] = take(math.prod(shape)).reshape(shape, order="F")
    return items


def _text(codes: Array) -> str:
    return codes.astype(np.uint8).tobytes().decode(errors="replace")


class Interpreter(child_processes.Tethered):
    def __init__(
        self,
        language: languages.Language,
        command: tuple[str, ...],
        sources: Sequence[tuple[str, bytes]],
    ) -> None:
        self._name, self._token = sources[0][0], uuid.uuid4().hex
        self._polls = language.name != "R" and languages.is_matlab(command)
        self._source, self._asked = sources[0][1].decode(errors="replace"), 0
        self._printed: collections.deque[str] = collections.deque(maxlen=3)
        self._memo: object = None
        self._data = b""
        if (program := shutil.which(command[0])) is None:
            raise Unusable(
                f"{self._name} needs the program {command[0]!r}, which is not on this machine's "
                f"PATH. Install {language.name}, or name the program with mc.Script(..., command=)."
            )
        folder = self._folder = Path(tempfile.mkdtemp(prefix="mcstudy-script-")).resolve()
        environment = os.environ | {
            "MCSTUDY_HOME": str(folder),
            "MCSTUDY_SCRIPT": self._name,
            "MCSTUDY_TOKEN": self._token,
            "MCSTUDY_POLL": "1" * self._polls,
            "MCSTUDY_MEMO": "1" * any(b"memo" in content for _, content in sources),
            "TMPDIR": str(folder),  # a killed R leaves its own temporary folder behind
            **machine.ONE_THREAD,
        }
        words = [
            os.path.abspath(program),
            *command[1:],
            *languages.arguments(language, command, folder),
        ]
        with stopwatch.uncharged():
            try:
                self._write(language.server, sources)
                super().__init__(
                    child_processes.program(words, environment, folder, subprocess.STDOUT), folder
                )
            except OSError as error:
                shutil.rmtree(folder, ignore_errors=True)
                raise Unusable(f"cannot start {program} for {self._name}: {error}.") from None
            try:
                self._answer()
            except BaseException as error:
                self.close()
                if isinstance(error, Died) and language.name != "R" and not self._polls:
                    raise Unusable(
                        f"the script does not load. {error} If {command[0]!r} starts MATLAB, end "
                        "the command with -batch."
                    ) from None
                if isinstance(error, ScriptError):
                    raise Unusable(f"the script does not load. {error}") from None
                raise

    def _write(self, server: str, sources: Sequence[tuple[str, bytes]]) -> None:
        (self._folder / server).write_bytes((resources.files(__package__) / server).read_bytes())
        (self._folder / languages.START_FILE).write_text(f"{languages.START}\n")
        for name, content in sources:
            path = self._folder / "files" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            if path.exists() and path.read_bytes() != content:
                raise OSError(f"{name} differs only in case from another of its files")
            path.write_bytes(content)

    def ask(self, y: Array, query: str, seed: int, memo: object) -> dict[str, Array]:
        """The script's items by name. Its own memo lasts while `memo` and `y` stay the same."""
        data = y.tobytes(order="F")
        is_new = memo is not self._memo or data != self._data
        self._memo, self._data = memo, data
        head = np.array([seed, is_new, *y.shape, len(query)], dtype=float)
        code = np.frombuffer(query.encode("ascii"), np.uint8).astype(float)
        self._printed.clear()
        self._asked += 1
        request = self._folder / f"request-{self._asked}"
        try:
            (self._folder / "next").write_bytes(head.tobytes() + data + code.tobytes())
            os.replace(self._folder / "next", request)
        except OSError as error:
            raise Unusable(f"cannot write in {self._folder}: {error.strerror}.") from None
        if not self._polls:
            with contextlib.suppress(OSError):  # its output will end too
                self.input.write(b"\n")
                self.input.flush()
        try:
            return self._answer()
        finally:
            with contextlib.suppress(OSError):  # the folder goes when the interpreter does
                request.unlink()

    def _answer(self) -> dict[str, Array]:
        for raw in self.output:
            printed, token, _ = raw.decode(errors="replace").partition(self._token)
            if printed:
                print(printed.rstrip("\r\n"), file=sys.stderr)
                self._printed.append(printed.strip())
            if token:
                break
        else:
            last = f" It last printed: {' '.join(self._printed)}" if self._printed else ""
            raise Died(f"{self._name}: the interpreter ended with status {self.close()}.{last}")
        path = self._folder / "answer"
        items = _items(np.frombuffer(path.read_bytes()).copy())
        path.unlink()  # to overwrite a file makes some file systems wait for the disk
        if "!error" in items:
            message = " ".join(_text(items["!error"]).split())
            message = message.replace(f"{self._folder / 'files'}{os.sep}", "")
            raise ScriptError(message + advice(message, self._source))
        return items

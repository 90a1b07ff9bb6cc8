"""A cluster's settings: a TOML file, overridden by flags."""

import os
import re
import shlex
import sys
import tomllib
from pathlib import Path
from typing import Any

from mcstudy.errors import InputError
from mcstudy.options import Options
from mcstudy.text import decode, read_bytes

_TIME = re.compile(r"(?:(\d+)-)?(\d+)(?::(\d+))?(?::(\d+))?")
_OURS = ("--array", "-a", "--job-name", "-J", "--wrap", "--chdir", "-D")
_SAME_AS = {  # the sbatch options that decide what a setting does
    "partition": re.compile(r"--partition\b|-p"),
    "account": re.compile(r"--account\b|-A"),
    "time": re.compile(r"--time[= ]|-t"),
    "memory": re.compile(r"--mem(-per-[cg]pu)?[= ]"),
    "cpus": re.compile(r"--cpus-per-task\b|-c"),
}


class Site(Options):
    partition: str | None = None
    account: str | None = None
    time: str = "01:00:00"
    memory: str | None = None
    cpus: int = 1
    max_concurrent: int | None = None
    sbatch_options: Any = ()
    setup: Any = ()
    python: str = sys.executable
    interface: str | None = None
    host: str | None = None

    def __post_init__(self) -> None:
        self._whole("cpus", 1)
        if self.max_concurrent is not None:
            self._whole("max_concurrent", 1)
        for name in ("partition", "account", "time", "memory", "interface", "host"):
            if (value := getattr(self, name)) is not None:
                self._set(name, str(value).strip())
                if not re.fullmatch(r"[\w.,:@+/-]+", getattr(self, name)):
                    raise self._refuse(name, "must be one word, without quotes or spaces.")
        if not _TIME.fullmatch(self.time):
            raise self._refuse("time", "must be minutes, HH:MM:SS or D-HH:MM:SS, as 02:00:00 is.")
        if self.memory and not re.fullmatch(r"\d+([KMGT]B?)?", self.memory, re.IGNORECASE):
            raise self._refuse("memory", "must be a whole size such as 4G or 500M.")
        for name in ("sbatch_options", "setup"):
            lines = [lines] if isinstance(lines := getattr(self, name), str) else lines
            if not isinstance(lines, list | tuple) or not all(isinstance(x, str) for x in lines):
                raise self._refuse(name, "must be a list of text lines.")
            self._set(name, tuple(lines))
        for option in self.sbatch_options:
            if not re.fullmatch(r"-[^\n\r]+", option) or re.split("[= ]", option)[0] in _OURS:
                why = (
                    f"must each be one option, such as --qos=long, and none of {', '.join(_OURS)}."
                )
                raise self._refuse("sbatch_options", why)
            try:
                shlex.split(option, comments=True)
            except ValueError:
                raise self._refuse("sbatch_options", "must close every quote it opens.") from None

    def request(self, job_name: str, cpus: int, extra: list[str]) -> list[str]:
        """The sbatch options of a job on one node. Of two that clash, the later one holds."""
        named = {"partition": self.partition, "account": self.account, "time": self.time}
        if not any(map(_SAME_AS["memory"].match, self.sbatch_options)):  # sbatch takes only one
            named["mem"] = self.memory
        return [
            f"--job-name={job_name}",
            *(f"--{name}={value}" for name, value in named.items() if value),
            "--nodes=1",
            "--ntasks=1",
            f"--cpus-per-task={cpus}",
            "--open-mode=append",  # one log for many jobs spares the quota
            *extra,
            *self.sbatch_options,
        ]

    def _option(self, name: str) -> str | None:
        """The value of the last such option among the `sbatch_options`."""
        found = (re.match(rf"--{name}[= ](\S+)", option) for option in self.sbatch_options)
        return next((match[1] for match in reversed(list(found)) if match), None)

    @property
    def bytes(self) -> int:
        """The memory that a shard asks for; 0 if that is left to the site."""
        each = self._option("mem-per-cpu")
        match = re.match(
            r"(\d+)([KMGT]?)", (each or self._option("mem") or self.memory or "").upper()
        )
        unit = 1024 ** ("KMGT".index(match[2] or "M") + 1) if match else 0
        return int(match[1]) * unit * (self.cpus if each else 1) if match else 0

    @property
    def seconds(self) -> int:
        """The time limit. SLURM reads M, M:S, H:M:S, D-H, D-H:M and D-H:M:S."""
        match = _TIME.fullmatch(self._option("time") or "") or _TIME.fullmatch(self.time)
        assert match
        days, *rest = match.groups()
        units = (3600, 60, 1) if days or rest[2] else (60, 1, 0)
        return 86_400 * int(days or 0) + sum(
            int(x or 0) * u for x, u in zip(rest, units, strict=True)
        )


def load(config: Path | None, earlier: dict[str, Any] | None = None, **flags: Any) -> Site:
    """The `earlier` settings of a submission take the place of the usual files."""
    home = Path(os.environ.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config"))
    usual = [
        path for path in (Path("mcstudy-site.toml"), home / "mcstudy/site.toml") if path.is_file()
    ]
    settings = dict(earlier or {})
    if path := config or (next(iter(usual), None) if earlier is None else None):
        try:
            settings = tomllib.loads(decode(read_bytes(path))[0])
            settings = {name: getattr(Site(**settings), name) for name in settings}
        except (tomllib.TOMLDecodeError, InputError) as error:
            raise InputError(f"{path}: {error}") from None
    given: dict[str, Any] = {name: value for name, value in flags.items() if value is not None}
    overridden = [pattern for name, pattern in _SAME_AS.items() if name in given]
    from_file = [
        option
        for option in settings.get("sbatch_options", ())
        if not any(pattern.match(option) for pattern in overridden)
    ]
    given["sbatch_options"] = [*from_file, *given.get("sbatch_options", ())]
    if _TIME.fullmatch(usual_limit := os.environ.get("SBATCH_TIMELIMIT", "")):
        settings.setdefault("time", usual_limit)  # warnings and retirement are timed from it
    return Site(**settings | given)

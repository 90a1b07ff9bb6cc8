"""What `run --dry-run` and `submit` say that the work will cost."""

import math

from mcstudy.api.situation import Situation
from mcstudy.design.precision import replications_at, standard_error
from mcstudy.engine.cost_estimate import Forecast
from mcstudy.engine.machine import resources
from mcstudy.engine.plan import Span
from mcstudy.engine.slurm.site import Site
from mcstudy.units import duration, size

_START = 10.0  # seconds for a shard to start
_SPARE = 1.5  # times the forecast, for a slower node


def of_the_work(now: Situation, cost: Forecast | None, cores: int) -> str:
    job, precision = now.job, now.study.get("precision")
    lines = [
        f"{now.study['name']}: {len(now.parts):,} cell(s) x {len(job.methods)} method(s) x "
        f"{job.replications:,} replications"
    ]
    if cost:
        seconds = cost.core_seconds(now.work)
        lines += filter(None, [now.what_changed()])
        lines += [
            f"  to run          {sum(len(s) * len(s.methods) for s in now.work):,} method-replications",
            f"  core-hours      {seconds / 3600:.3g}",
            f"  wall time       {duration(seconds / cores)} on {cores} core(s), start-up aside",
            f"  disk            {size(resources.disk_bytes(job, now.work))}",
            f"  memory          {size(cost.worker_bytes)} a worker",
            "  files           at most about 300 when finished, and 50 a shard until then",
        ]
    else:
        lines.append("  to run          nothing: these results are stored")
    errors = (
        f"{standard_error(job.replications, x):.4f} at level {x:g}" for x in job.request.levels
    )
    lines.append(f"  standard error  {', '.join(errors)}, for coverage")
    if precision:
        most = replications_at(0.5, precision)
        lines.append(
            f"  later stages    a cell that covers less gets more, up to {most:,} replications"
        )
    return "\n".join(lines)


def _as_limit(seconds: float) -> str:
    hours, minutes = divmod(math.ceil(seconds / 60), 60)
    return f"{hours:02}:{minutes:02}:00"


def of_shards(cost: Forecast, shares: list[list[Span]], site: Site) -> tuple[str, list[str]]:
    """A line on the time and memory of each, and warnings of what does not fit the request."""
    times = [cost.core_seconds(work) / site.cpus + _START for work in shares]
    longest, memory, warnings = max(times), cost.worker_bytes * site.cpus, []
    span = " to ".join(dict.fromkeys(map(duration, (min(times), longest))))
    line = f"  each shard      {span} and {size(memory)} of memory, for {len(shares)} shard(s)"
    # A shard stops at SLURM's warning, a minute or two before a long limit.
    usable = site.seconds - 120 * (site.seconds >= 300)
    if site.seconds and longest > usable:
        enough = math.ceil(_SPARE * (sum(times) - _START * len(times)) / max(usable - _START, 1))
        warnings.append(
            f"a shard needs about {duration(longest)}, and its time limit of {duration(site.seconds)} "
            f"is too short. Give --time {_as_limit(_SPARE * longest + 120)}, or --shards {enough}."
        )
    if site.bytes and memory > site.bytes:
        warnings.append(
            f"a shard needs about {size(memory)} of memory, and asks for {size(site.bytes)}. Give "
            f"--memory {100 * math.ceil(_SPARE * memory / 2**20 / 100)}M."
        )
    return line, warnings

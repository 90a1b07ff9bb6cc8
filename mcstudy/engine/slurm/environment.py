"""The environment for SLURM's commands, less the variables that would change what they do."""

import os

# Filters and formats for a person's own queries, which would hide a study's jobs or spare them.
_QUERY_SETTINGS = ("SQUEUE_", "SCANCEL_", "SCONTROL_")

# Any other SBATCH_ variable is a site's default, which an option on the command line overrides.
_SHAPE_OF_A_JOB = {
    f"SBATCH_{name}"
    for name in (
        "ARRAY_INX", "ERROR", "INPUT", "JOB_NAME", "NO_REQUEUE", "OPEN_MODE", "OUTPUT", "REQUEUE",
        "SIGNAL", "WAIT",
    )
}  # fmt: skip

# Inside a job, SLURM's other variables describe that job, and a new one would inherit them.
_NOT_ABOUT_THIS_JOB = ("SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT", "SLURM_SACK_", "SLURM_HINT")


def _interferes(name: str) -> bool:
    if "SLURM_JOB_ID" in os.environ and name.startswith(("SLURM_", "SLURMD_")):
        return not name.startswith(_NOT_ABOUT_THIS_JOB)
    return name in _SHAPE_OF_A_JOB or name.startswith(_QUERY_SETTINGS)


def for_commands() -> dict[str, str]:
    kept = {name: value for name, value in os.environ.items() if not _interferes(name)}
    if clusters := kept.get("SBATCH_CLUSTERS"):  # look for jobs where they are sent
        kept.setdefault("SLURM_CLUSTERS", clusters)
    return kept

"""Running a job: the plan, random streams, tasks, Dask and SLURM."""

"""Running on a SLURM cluster: job arrays, and Dask workers as jobs."""

"""A study as Slurm jobs."""

"""A folder for the import path, in which `pyworld` is our module. It holds nothing else."""

collect_ignore = ["ranks.py", "stacks.py"]  # scripts for mpiexec, which are slow to import

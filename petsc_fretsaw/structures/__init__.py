"""The application around the preconditioner: `Truss`, its files, the benchmark and the command."""

"""What touches PETSc objects or MPI below the PC: collective errors, halos and an inner CG."""

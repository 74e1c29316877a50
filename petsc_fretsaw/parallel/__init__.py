"""What touches PETSc objects or MPI below the PC: ranks, halos and the coarse solver."""

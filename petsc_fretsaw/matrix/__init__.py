"""From a PETSc matrix to joints, couplings and bars."""

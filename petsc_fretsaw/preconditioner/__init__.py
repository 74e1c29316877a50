"""From a PETSc matrix to the operator that `apply` runs: see docs/architecture.md."""

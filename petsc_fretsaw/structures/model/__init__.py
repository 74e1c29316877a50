"""Trusses for people with no PETSc program yet. The preconditioner never imports this."""

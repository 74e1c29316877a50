"""The interpolation P, and the Galerkin product P^T A P."""

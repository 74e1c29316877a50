"""A sparse Cholesky factor in 2x2 blocks: ordering, structure, numbers, solves."""

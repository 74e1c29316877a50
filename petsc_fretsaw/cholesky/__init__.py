"""A multifrontal Cholesky factor in square blocks of any size. It knows nothing of trusses."""

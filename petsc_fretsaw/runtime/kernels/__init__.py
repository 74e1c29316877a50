"""Compiled kernels: their decorators, compiler and cache, and small matrices in registers."""

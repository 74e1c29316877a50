"""Support for compiled kernels: the cache, vector instructions and BLAS."""

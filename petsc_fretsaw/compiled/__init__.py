"""Support for compiled kernels: the cache and vector instructions."""

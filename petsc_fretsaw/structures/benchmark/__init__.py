"""Timing solvers side by side."""

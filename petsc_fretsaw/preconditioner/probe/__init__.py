"""Measure a cycle with random loads: its rate, its soft motions and its null modes."""

"""Algebraic multigrid for joints with any number of rows. The last level's solver is handed in."""

"""Whether a load can be carried, and whether "converged" means what it says."""

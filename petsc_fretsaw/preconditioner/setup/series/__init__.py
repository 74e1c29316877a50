"""One pattern through its matrices: what was built, and what a new matrix needs of it."""

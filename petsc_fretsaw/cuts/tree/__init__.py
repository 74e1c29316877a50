"""The cuts of the paper: a low-stretch tree, augmented for low congestion."""

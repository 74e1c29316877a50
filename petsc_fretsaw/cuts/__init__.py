"""The two ways to choose cuts: solid patches, and the tree of the paper."""

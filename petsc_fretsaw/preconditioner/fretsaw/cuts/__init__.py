"""The ways to choose cuts: patches, the tree of the paper, or none. All give one `SawnGraph`."""

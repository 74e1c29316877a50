"""What all else rests on: compiled kernels, ranks and halos, graphs, arrays and memory."""

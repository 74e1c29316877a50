"""Reading meshes and matrices, and writing results."""

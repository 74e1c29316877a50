"""From a PETSc matrix to joints and the blocks that couple them."""

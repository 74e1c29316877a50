"""The C/F splittings: which joints a coarser level keeps, and by what weights the others follow."""

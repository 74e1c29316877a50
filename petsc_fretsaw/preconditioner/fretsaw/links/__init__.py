"""Each way to read a matrix as a sum of links between two joints."""

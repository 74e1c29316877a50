"""Graphs, and the faces and rigidity graph of a truss."""

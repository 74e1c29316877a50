"""Build one plan: analyse, factor, probe, and remedy what is found."""

"""Block Gauss-Seidel by joints or by clusters, and an exact solve on the joints under a penalty."""

"""The program around the PC: what it asks of a solve, and the solve itself."""

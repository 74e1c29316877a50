"""The driver of the set-up, and the decisions in it."""

"""The stages put together: set-up, the decisions in it, and the apply."""

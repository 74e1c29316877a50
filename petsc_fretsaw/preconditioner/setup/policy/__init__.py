"""Which plan to take, and when another would pay: by counted work."""

"""The fretsaw extension B: its pattern, its values and its factor, and the sharing of loads."""

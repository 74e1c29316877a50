"""The fretsaw extension B: its nodes and bars, its values, and the sharing of loads."""

"""The fretsaw solver: read links, cut them, and factor the extension. With no cuts it is exact."""

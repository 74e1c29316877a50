"""The methods. Each is one object that says how to cut, share, store and smooth."""

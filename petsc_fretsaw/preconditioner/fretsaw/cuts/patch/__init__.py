"""The default cuts: solid patches, tied at a few uncut joints."""

"""Finding, decoding and writing users' files."""

"""Jobs that are built on the loop, each by itself."""

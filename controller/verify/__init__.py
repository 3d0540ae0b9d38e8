"""From phases read back to a verdict."""

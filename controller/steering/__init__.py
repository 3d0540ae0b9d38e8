"""From phase slopes to codes."""

"""One face on several links. See docs/boards.md."""

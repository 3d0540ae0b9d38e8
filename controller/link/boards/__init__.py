"""One face on several links. See docs/links.md."""

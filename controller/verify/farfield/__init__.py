"""Judging a beam by its measured far field. See docs/measuring.md."""

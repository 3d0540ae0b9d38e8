"""A schedule's codes, in files for other programs and for hardware."""

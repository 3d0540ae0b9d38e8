"""Servers that steer for other programs."""

"""Schedules: reading, shaping and generating them."""

"""Embedded element patterns, from the files of a range or a field solver."""

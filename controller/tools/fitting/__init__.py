"""Fitting a ferrite's curve and memory to a bench sweep. See docs/shifters.md."""

"""Tolerance studies."""

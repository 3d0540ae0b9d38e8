"""Transports, and the drivers that speak through them."""

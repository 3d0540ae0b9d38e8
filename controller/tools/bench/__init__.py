"""The bench: its instrument and positioner, and the beam that they measure."""

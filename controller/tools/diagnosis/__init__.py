"""Naming what is wrong with a bank, in the simulator's own terms. See docs/faults.md."""

"""Measuring a bank, to steer it better."""

"""Devices with a command set of their own. See docs/devices.md."""

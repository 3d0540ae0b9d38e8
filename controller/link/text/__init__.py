"""Devices with a command set of their own. See docs/text-devices.md."""

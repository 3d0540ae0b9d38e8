"""Tests any device against docs/protocol.md, with raw frames."""

"""Tests any device against docs/protocol.md, with raw frames. See docs/protocol.md."""

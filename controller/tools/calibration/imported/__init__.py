"""A calibration from what was measured by other means."""
